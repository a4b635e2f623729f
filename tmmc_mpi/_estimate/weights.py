"""The weights of stage 2: 1 / n(E), times a histogram that spends the effort where the error is."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.estimate import Estimate
from tmmc_mpi._data.spectrum import Spectrum
from tmmc_mpi._data.tally import HITS, WEIGHT

_SEGMENTS = 24
_FEWEST_LEVELS_PER_SEGMENT = 4
_FEWEST_BLOCKS = 12
_LEAST_EFFORT = 0.15  # of the mean, so that walkers still pass through the quiet parts


def fill_ln_dos(spectrum: Spectrum, cells: Array, ln_dos: Floats) -> Floats:
    """ln n for every cell. An unknown one is like its nearest, so that a walker enters it freely."""
    grid = np.full((spectrum.levels, spectrum.width), np.nan)
    grid.flat[cells] = ln_dos
    grid = grid[tuple(distance_transform_edt(np.isnan(grid), return_distances=False, return_indices=True))]
    # Where n(E) rises beyond the range asked for, a walker would otherwise linger in the guard band.
    for edge, outwards in ((spectrum.first, -1), (spectrum.last, 1)):
        beyond = np.arange(edge + outwards, spectrum.levels if outwards > 0 else -1, outwards)
        inner = np.clip(edge - outwards * 2 * spectrum.guard, spectrum.first, spectrum.last)
        slope = max(0.0, (grid[edge].max() - grid[inner].max()) / abs(edge - inner))
        grid[beyond] = grid[edge] + slope * np.abs(beyond - edge)[:, None]
    return grid.ravel()


def tuned_histogram(
    spectrum: Spectrum, total: Floats, estimate: Estimate, rejection_free: bool
) -> tuple[Floats, Floats] | None:
    """By level, the histogram to aim for and the effort that it costs; None where the blocks cannot tell.

    A stretch of levels adds a variance to ln n that falls as one over its effort. The sum of the variances
    is least when the effort is in proportion to the square root of variance times effort, as measured.
    """
    cells = estimate.cells[estimate.cells <= spectrum.summit]
    segments = min(_SEGMENTS, len(cells) // _FEWEST_LEVELS_PER_SEGMENT)
    if segments < 4 or len(estimate.replicas) < _FEWEST_BLOCKS or not spectrum.along_a_line:
        return None
    places = np.linspace(0, len(cells) - 1, segments + 1).round().astype(int)
    edges = cells[places]
    variance = np.square(np.diff(estimate.replicas[:, places], axis=1)).sum(axis=0)
    time = np.add.reduceat(total[: edges[-1], WEIGHT], edges[:-1])
    spent = np.add.reduceat(total[: edges[-1], HITS], edges[:-1]) if rejection_free else time
    if not (variance.all() and spent.all()):
        return None
    effort = _smooth(np.sqrt(variance * spent) / np.diff(edges))
    effort = np.maximum(effort / effort.mean(), _LEAST_EFFORT)
    centres, levels = (edges[1:] + edges[:-1]) / 2, np.arange(spectrum.levels)
    histogram = np.exp(np.interp(levels, centres, np.log(effort * time / spent)))
    return histogram, np.interp(levels, centres, effort)


def _smooth(values: Floats) -> Floats:
    return np.convolve(np.pad(values, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
