"""A short walk before the run, which checks a user's moves one by one and learns how far they jump."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._models.custom.functions import Functions

_MOVES = 2**14
_CHECKED_BYTES = 2**20  # the first moves are all checked, as many as have this much state
_FEWEST_CHECKED, _MOST_CHECKED = 32, 4096
_CHECK_INTERVAL = 256  # after those
_RECENT_JUMPS = 100


class Trial(NamedTuple):
    level: int  # the first that it met in the range, or else the nearest end
    longest_jump: int
    leaving: float  # the share of its moves that would have stepped just outside the range


def try_out(functions: Functions, state: Array, random: np.random.Generator) -> Trial:
    """The walk heads for the range, and there shuns the levels that it has visited most."""
    grid, move = functions.grid, np.zeros(functions.move_size)
    all_checked = np.clip(_CHECKED_BYTES // state.nbytes, _FEWEST_CHECKED, _MOST_CHECKED)
    energy = checked = functions.energy(state)
    level, size, unchecked, leaving = grid.level(energy), abs(energy), 0, 0
    visits: Counter[int] = Counter()
    jumps_within: list[int] = []
    jumps_on_the_way = [1]
    for made in range(_MOVES):
        visits[level] += 1
        due = made < all_checked or made % _CHECK_INTERVAL == 0
        if due and unchecked:
            energy = checked = functions.check_changes(checked, energy, state, unchecked, size)
            level, size, unchecked = grid.level(energy), abs(energy), 0
        if made % (16 * _CHECK_INTERVAL) == 0:
            for role in functions.observables:
                functions.value(role, state)
        before = state.tobytes() if due else None
        change, ln_ratio = functions.call("propose", state, move, random)
        if due and state.tobytes() != before:
            raise functions.altered_state("propose")
        functions.check_proposal(energy, change, ln_ratio)
        if ln_ratio == -math.inf:
            continue
        target = grid.level(energy + change)
        nearer = grid.distance(level) - grid.distance(target)
        if nearer < 0:
            leaving += not grid.distance(level) and -nearer < grid.levels
        elif nearer or random.standard_exponential() > visits[target] - visits[level] - ln_ratio:
            functions.call("apply", state, move)
            (jumps_on_the_way if grid.distance(level) else jumps_within).append(abs(target - level))
            energy, level, unchecked = energy + change, target, unchecked + 1
            size = max(size, abs(energy))
    first = min(visits, key=grid.distance)
    longest = max(1, *(jumps_within or jumps_on_the_way[-_RECENT_JUMPS:]))
    return Trial(min(max(first, 0), grid.levels - 1), longest, leaving / _MOVES)
