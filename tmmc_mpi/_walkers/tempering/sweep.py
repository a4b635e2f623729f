"""A Metropolis sweep of one pack of lanes, or a part of one, and the sums over its moves."""

import math
from typing import Any, NamedTuple

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.limits import LANES
from tmmc_mpi._kernels.compiling import inlined
from tmmc_mpi._kernels.primitives import index
from tmmc_mpi._kernels.reals import as_in, at_most, doubles, power_of_two, singles, truncated
from tmmc_mpi._kernels.vectors import load, select, store
from tmmc_mpi._walkers.lanes.engine import (
    Dice,
    accept,
    flux,
    follow_up,
    lane_bits,
    propose,
)

LOG2_E = 1 / math.log(2)
_RATE_BITS = 31
_STRETCH = 16  # moves between the terms of a sweep's mean energy
# Rows, by lane, of what a sweep is given, and of what it finds.
SLOPE, LN_ATTEMPT_RATE, STEP_SIZE, START = range(4)
END, MEAN, SQUARE, DRIFT, TILTED_DRIFT, DIFFUSION, PROPOSED = range(7)
FOUND = 7 * LANES


class Workspace(NamedTuple):
    given: Array  # in the engine's precision
    values: Floats  # by observable and lane
    own_values: Floats  # one lane's
    holder: Array  # the replica at each place
    order: Array  # of the sites
    parts: int  # samples in a sweep
    observation_interval: int


@inlined
def _decide(given: Array, dice: Dice, stiffness: Any, energy: Any, change: Any) -> tuple[Any, Any, Any]:
    """Where the move is made, its rate, and the slope of log2 of the weight where it starts."""
    slope, ceiling = load(given, SLOPE, LANES), load(given, LN_ATTEMPT_RATE, LANES)
    half_way = slope
    if stiffness is not None:
        slope = slope + energy * (-LOG2_E * stiffness)
        half_way = slope + change * (-LOG2_E * stiffness / 2)
    rate = power_of_two(singles(at_most(half_way * change + ceiling, ceiling)), _RATE_BITS)
    return (lane_bits(dice) >> 1) - truncated(rate), rate, slope


@inlined
def _after_second_move(
    arrays: Any, spins: Array, site: Any, move: Any, given: Array, dice: Dice, stiffness: Any, energy: Any
) -> Any:
    if move is None:
        return energy
    made = _decide(given, dice, stiffness, energy, move[0])[0]
    accept(arrays, spins, site, move[1], made)
    return energy + select(made, move[0], 0.0)


@inlined
def walk(
    arrays: Any, spins: Array, work: Workspace, part: int, dice: Dice, stiffness: Any, found: Floats
) -> None:
    """Rates are exact to three parts in 10^7, or to 2^-31 if that is more."""
    given, sites = work.given, len(work.order)
    first, last = part * sites // work.parts, (part + 1) * sites // work.parts
    energy = load(given, START, LANES)
    mean = square = drift = tilted_drift = diffusion = energy * 0
    for stretch in range(first, last, _STRETCH):
        end = min(stretch + _STRETCH, last)
        for visit in range(stretch, end):
            site = index(work.order[index(visit)])
            change, proposal = propose(arrays, spins, site, dice, load(given, STEP_SIZE, LANES))
            made, rate, slope = _decide(given, dice, stiffness, energy, change)
            accept(arrays, spins, site, proposal, made)
            flow, spread = flux(arrays, proposal, change, as_in(given, rate), slope * (-1 / LOG2_E))
            drift, tilted_drift, diffusion = drift + flow, tilted_drift + flow * energy, diffusion + spread
            energy = energy + select(made, change, 0.0)
            second = follow_up(arrays, spins, site, proposal)
            energy = _after_second_move(arrays, spins, site, second, given, dice, stiffness, energy)
        weighted = energy * ((end - stretch) / (last - first))
        mean, square = mean + weighted, square + weighted * energy
    store(found, END, doubles(energy) - doubles(load(given, START, LANES)))
    store(found, MEAN, doubles(mean))
    store(found, SQUARE, doubles(square))
    store(found, DRIFT, doubles(drift))
    store(found, TILTED_DRIFT, doubles(tilted_drift + diffusion * 0.5))
    store(found, DIFFUSION, doubles(diffusion))
