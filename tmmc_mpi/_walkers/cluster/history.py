"""Each replica's own sums over a round. The scatter between replicas shows how slowly they relax."""

from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Floats

# When in a turn a sample is taken.
FLIPPED, SWEEPING, SWEPT = range(3)
# The present energy and order parameter, and the latter when the last flip or the last sweeps ended.
ENERGY, ORDER, ORDER_BEFORE = range(3)
SAMPLES = 3
SUMS, SQUARES = 4, 6  # two columns each, of the energy and the order parameter
JUMPS = 8  # two columns: the squared changes of the order parameter by flips, and by sweeps
FIELDS = 10


class HistorySummary(NamedTuple):
    """Each array is by temperature, and all but the last then have the energy and the order parameter."""

    mean: Floats
    spread: Floats
    slowness: Floats  # the variance of the replicas' means over that of a sample: 2 tau over the length
    jumps: Floats  # of the order parameter, by flips and by sweeps: squared, in its variance, to one factor


def summarized(sums: Floats, resolution: Floats) -> HistorySummary:
    """`sums` is by temperature and replica. Changes far below the `resolution` weigh nothing."""
    means, squares, jumps = (
        sums[:, :, first : first + 2] / sums[:, :, [SAMPLES]] for first in (SUMS, SQUARES, JUMPS)
    )
    mean = means.mean(axis=1)
    variance = np.maximum(squares.mean(axis=1) - mean**2, 0) + 0.05 * resolution**2
    # Where hardly a spin ever flips, there is nothing for either move to be slow at.
    moved = (jumps.mean(axis=1) + 0.05 * resolution[ORDER] ** 2) / variance[:, [ORDER]]
    return HistorySummary(mean, np.sqrt(variance), means.var(axis=1, ddof=1) / variance, moved)


def note(own: Floats, event: int, energy: float, order: float) -> None:
    """Adds a sample to one replica's sums. The kernel compiles this."""
    own[ENERGY], own[ORDER] = energy, order
    if event != SWEEPING:
        own[JUMPS + (event == SWEPT)] += (order - own[ORDER_BEFORE]) ** 2 if own[SAMPLES] else 0.0
        own[ORDER_BEFORE] = order
    own[SAMPLES] += 1
    for column in (ENERGY, ORDER):
        own[SUMS + column] += own[column]
        own[SQUARES + column] += own[column] ** 2
