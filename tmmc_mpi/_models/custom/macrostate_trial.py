"""A short walk before a run with a macrostate X, which checks the moves and learns how far they change X."""

import math
from collections import Counter

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._models.custom.functions import Functions
from tmmc_mpi._models.custom.trial import MOVES, Audit, Trial

_MOST_REACH = 32  # each change of X has two sums at every X and temperature


def try_out_macrostate(
    functions: Functions, state: Array, random: np.random.Generator, beta: float, ends: tuple[int, int]
) -> Trial:
    """The walk is at the run's hottest temperature, and shuns the values of X that it has visited most.

    The trial's `longest_jump` is in X.
    """
    audit, move, (low, high) = Audit(functions, state), np.zeros(functions.move_size), ends
    x, longest, inside, last_approach = functions.macrostate(state), 0, [], 0
    visits: Counter[int] = Counter()

    def distance(x: int) -> int:
        return max(0, low - x, x - high)

    for made in range(MOVES):
        visits[x] += 1
        if audit.check(made):
            functions.check_macrostate(x, state)
        if not distance(x):
            inside.append(audit.energy)
        change, ln_ratio, rise = audit.propose(made, move, random)
        if ln_ratio == -math.inf or change == math.inf:
            continue
        functions.check_rise(rise)
        longest, target = max(longest, abs(int(rise))), x + int(rise)
        if distance(target) > distance(x):
            continue
        bias = visits[x] - visits[target] if distance(target) == distance(x) else visits[x]
        if random.standard_exponential() > beta * change - ln_ratio - bias:
            audit.apply(move, change)
            x, last_approach = target, made if distance(target) < distance(x) else last_approach
    if not inside and last_approach < MOVES // 2:
        raise functions.mistake(
            "start",
            f"gave a state from which {MOVES:,} moves did not reach the macrostate_range, {low} to {high}; "
            f"they ended at {x}. Check that the range holds states, or start within it.",
        )
    if not longest:
        raise functions.mistake(
            "propose", f"never changed the macrostate in {MOVES:,} moves. Add such a move."
        )
    if longest > min(_MOST_REACH, high - low):
        raise functions.mistake(
            "propose",
            f"changes the macrostate by {longest} in one move, past the limit of {_MOST_REACH} and of the "
            "width of its range. Count it in larger units, or make smaller moves.",
        )
    return Trial(_typical_level(functions, inside or [audit.energy]), longest, 0.0, audit.references())


def _typical_level(functions: Functions, energies: list[float]) -> int:
    grid = functions.grid
    levels = [level for level in map(grid.level, energies[::64]) if not grid.distance(level)]
    if not levels:
        raise InputError(
            f"The model's energies, from {min(energies):.6g} to {max(energies):.6g} in a trial, lie outside "
            f"its energy_range, {grid.energy(0):.6g} to {grid.energy(grid.levels - 1):.6g}. Widen it."
        )
    return levels[0]
