"""Counting a walker's crossings of its window, and its descents from infinite temperature."""

import numpy as np

from .._arrays import Array, Floats
from .._tally import Columns
from .compiling import inlined
from .rates import Guide

HEADING = 0  # 1 after the bottom, -1 after the top, 0 before either
CROSSINGS = 1
RECORD = 2  # the lowest cell of this descent, or -1 before the first; it travels with the configuration
ANNEALING = 3  # the steps taken so far on the way to the window
_NEVER = 2**62


def new_trips(lanes: int) -> Array:
    return np.tile(np.array([0, 0, -1, 0], np.int64), (lanes, 1))


def take_crossings(trips: Array) -> float:
    crossings = float(trips[:, CROSSINGS].sum())
    trips[:, CROSSINGS] = 0
    return crossings


@inlined
def note_position(guide: Guide, trip: Array, row: Floats, columns: Columns, cell: int) -> tuple[int, int]:
    """Returns the cells at or beyond which there will next be something to note."""
    end = 1 if cell <= guide.bottom else -1 if cell >= guide.top else 0
    if end:
        trip[CROSSINGS] += trip[HEADING] == -end
        trip[HEADING] = end
    if cell >= guide.hot:
        trip[RECORD] = guide.hot
    elif cell < trip[RECORD]:
        trip[RECORD] = cell - cell % guide.width
        row[columns.arrivals] += 1
    floor = max(trip[RECORD] - 1, guide.bottom if trip[HEADING] <= 0 else -1)
    ceiling = guide.top if trip[HEADING] >= 0 else _NEVER
    return floor, (min(ceiling, guide.hot) if trip[RECORD] < guide.hot else ceiling)
