"""The ranges of temperature that replicas were placed to cover: one for a run, or several for a merge."""

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._record import Record

MERGED_RANGES = "merged_ranges"  # their name in `Progress.memory`


def temperature_ranges(record: Record) -> Floats:
    """A row with the two ends of each, ascending and apart. There is none without --temperature-range."""
    own = np.reshape(record.job.temperature_range or (), (-1, 2))
    return record.progress.memory.get(MERGED_RANGES, own)


def gaps_between_ranges(record: Record) -> Floats:
    """A row with the two ends of each stretch of temperatures that lies between two ranges."""
    return temperature_ranges(record).ravel()[1:-1].reshape(-1, 2)


def united(ranges: Floats) -> Floats:
    """The same temperatures, with the ranges that meet or overlap made one."""
    low, high = ranges[np.argsort(ranges[:, 0])].T
    high = np.maximum.accumulate(high)
    apart = low[1:] > high[:-1]
    return np.column_stack([low[np.append(True, apart)], high[np.append(apart, True)]])
