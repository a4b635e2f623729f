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
_UNWEIGHTED_MOVES = _MOVES // 4
_RECENT_JUMPS = 100
_FAR_OUTSIDE = (
    64  # levels, and more than the range holds: such a move is an overlap, and no way round anything
)


class Trial(NamedTuple):
    level: int  # typical of infinite temperature, or else the end of the range that it came nearest to
    longest_jump: int
    leaving: float  # of its moves from one level to another, the share that would have left the range


def try_out(functions: Functions, state: Array, random: np.random.Generator) -> Trial:
    """The walk heads for the range, and after a while shuns the levels that it has visited most."""
    grid, move = functions.grid, np.zeros(functions.move_size)
    all_checked = np.clip(_CHECKED_BYTES // state.nbytes, _FEWEST_CHECKED, _MOST_CHECKED)
    energy = checked = functions.energy(state)
    level, size = grid.level(energy), abs(energy)
    unchecked = leaving = changing = 0
    visits: Counter[int] = Counter()
    jumps_within: list[int] = []
    jumps_on_the_way = [1]
    for made in range(_MOVES):
        if made >= _UNWEIGHTED_MOVES:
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
        if target != level and not grid.distance(level) and -nearer < max(_FAR_OUTSIDE, grid.levels):
            changing, leaving = changing + 1, leaving + (nearer < 0)
        if nearer >= 0 and (
            nearer or random.standard_exponential() > visits[target] - visits[level] - ln_ratio
        ):
            functions.call("apply", state, move)
            (jumps_on_the_way if grid.distance(level) else jumps_within).append(abs(target - level))
            energy, level, unchecked = energy + change, target, unchecked + 1
            size = max(size, abs(energy))
    hot = min(visits, key=grid.distance)
    longest = max(1, *(jumps_within or jumps_on_the_way[-_RECENT_JUMPS:]))
    return Trial(min(max(hot, 0), grid.levels - 1), longest, leaving / max(1, changing))
