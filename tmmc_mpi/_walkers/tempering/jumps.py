"""Jumps between phases that a barrier parts: a replica is offered a whole new configuration of one of them.

The offer is drawn from a mixture q of the phases' mean-field distributions, with all their images by
symmetry, and is taken with probability min(1, w(new) q(old) / (w(old) q(new))), where w is the ensemble's
weight. This independence sampler (Hastings, Biometrika 57, 97 (1970)) is exact however poor the mean fields
are. It is only taken less often, as it is in a large system.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from tmmc_mpi._data import ensembles as table
from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.limits import LANES
from tmmc_mpi._kernels.compiling import inlined
from tmmc_mpi._kernels.primitives import uniform
from tmmc_mpi._kernels.vectors import store
from tmmc_mpi._walkers.lanes.engine import energies

_FOREIGN = 5.0  # ln q below the mixture's, at which a configuration is taken to be of another phase


class Mixture(NamedTuple):
    """Each component is one image of a phase. A row holds the chances of a class of its sites."""

    shares: Floats  # by component
    rows: Array  # by component and site
    chances: Floats  # by ensemble, row and value
    ln_chances: Floats
    lane_values: Floats  # by site and value: what a lane holds for it, or NaN if the site cannot have it


class JumpSpace(NamedTuple):
    offers: Array  # a pack
    energy: Floats  # by lane, of the offers
    ln_ratio: Floats  # by lane, of q(old) to q(new)
    foreign: Floats  # by lane: how much less likely the old configuration is in the component drawn
    old: Array  # one replica's values, by site
    new: Array


@inlined
def _draw(chances: Floats, random: Array) -> int:
    left, drawn = uniform(random), 0
    for choice in range(len(chances)):
        drawn = choice if left >= 0 and chances[choice] > 0 else drawn
        left -= chances[choice]
    return drawn


@inlined
def _ln_sum(one: float, other: float) -> float:
    return max(one, other) + math.log1p(math.exp(-abs(one - other)))


@inlined
def _offer(mixture: Mixture, place: int, spins: Array, lane: int, space: JumpSpace, random: Array) -> None:
    drawn, ln_chances = _draw(mixture.shares, random), mixture.ln_chances[place]
    for site in range(len(spins)):
        space.new[site] = _draw(mixture.chances[place, mixture.rows[drawn, site]], random)
        space.offers[site, lane] = mixture.lane_values[site, space.new[site]]
        for value in range(mixture.lane_values.shape[1]):
            if mixture.lane_values[site, value] == spins[site, lane]:
                space.old[site] = value
    ln_old = ln_new = ln_in_drawn = -1e300
    for component in range(len(mixture.shares)):
        old = new = math.log(mixture.shares[component])
        for site in range(len(spins)):
            row = mixture.rows[component, site]
            old, new = old + ln_chances[row, space.old[site]], new + ln_chances[row, space.new[site]]
        ln_old, ln_new = _ln_sum(ln_old, old), _ln_sum(ln_new, new)
        ln_in_drawn = old if component == drawn else ln_in_drawn
    space.ln_ratio[lane], space.foreign[lane] = ln_old - ln_new, ln_old - ln_in_drawn


def jumping(engine: int) -> Callable[..., Any]:
    """`engine` only keeps the compiled kernels apart. The kernel returns the number of changes of phase."""

    def jump(
        arrays: Any,
        mixture: Mixture,
        ensembles: Floats,
        spins: Array,
        energy: Floats,
        place: Array,
        space: JumpSpace,
        random: Array,
    ) -> int:
        changes = 0
        for pack in range(len(spins)):
            for lane in range(LANES):
                _offer(mixture, place[pack * LANES + lane], spins[pack], lane, space, random)
            store(space.energy, 0, energies(arrays, space.offers))
            for lane in range(LANES):
                replica = pack * LANES + lane
                own, rise = ensembles[place[replica]], space.energy[lane] - energy[replica]
                half_way = energy[replica] + rise / 2 - own[table.CENTRE]
                ln_ratio = space.ln_ratio[lane] - rise * (own[table.BETA] + own[table.STIFFNESS] * half_way)
                if uniform(random) < math.exp(min(0.0, ln_ratio)):
                    changes += 1 if space.foreign[lane] > _FOREIGN else 0
                    energy[replica] = space.energy[lane]
                    for site in range(len(space.offers)):
                        spins[pack, site, lane] = space.offers[site, lane]
        return changes

    return jump
