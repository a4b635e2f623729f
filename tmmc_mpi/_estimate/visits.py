"""The estimates that use no transitions: reweighted histograms, and the running one of Wang and Landau."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp, softmax

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.estimate import block_deviations
from tmmc_mpi._data.spectrum import Spectrum
from tmmc_mpi._data.tally import HITS, WEIGHT, Columns, Tally
from tmmc_mpi._estimate.symmetry import fold

_MOST_NEWTON_STEPS = 1000
_LARGEST_NEWTON_STEP = 1.0
_NEWTON_TOLERANCE = 1e-9


class Shape(NamedTuple):
    """ln n up to a constant."""

    cells: Array
    ln_dos: Floats
    jackknife: Floats
    covary: Callable[[Floats], Floats]  # its covariance matrix, as the estimator sees it, times a vector


def histogram(spectrum: Spectrum, columns: Columns, tally: Tally, ln_weight: Floats) -> Shape:
    """n = H / weight after Berg and Lee, or with several ensembles after Ferrenberg and Swendsen.

    `ln_weight` is by cell and ensemble. The ensembles count alike, having had equally many moves.
    """
    total = fold(spectrum, columns, tally.total)
    ensembles = (columns.histogram or WEIGHT) + np.arange(ln_weight.shape[1])
    cells, joined = _largest_overlapping(total[:, ensembles])
    image = _image_in_rows(spectrum, cells, len(total))
    ln_weight = np.where(
        (image >= 0)[:, None], np.logaddexp(ln_weight[cells], ln_weight[image]), ln_weight[cells]
    )[:, joined]

    def with_totals(sums: Floats) -> Floats:
        """By ensemble: the time in each cell, and last in all."""
        times = sums[np.ix_(cells, ensembles[joined])].T
        return np.column_stack([times, times.sum(axis=1)])

    times = with_totals(total)
    shares = times[:, :-1] / times[:, -1:]
    pooled = shares.sum(axis=0)
    ln_weight += _free_energies(shares, ln_weight)
    part = softmax(ln_weight, axis=1)
    feedback = part @ _inverse_curvature(pooled, part)
    jackknife = np.zeros((len(tally.blocks), len(cells)))
    for of_block, block in zip(jackknife, tally.blocks, strict=True):
        own = with_totals(fold(spectrum, columns, block.sums))
        change = block_deviations(times, own, len(cells), slice(len(cells))).sum(axis=0)
        of_block[:] = change / pooled + feedback @ (change @ part)
    ln_dos = np.log(pooled) - logsumexp(ln_weight, axis=1)
    return Shape(cells, ln_dos, jackknife, lambda vector: vector / np.maximum(total[cells, HITS], 1))


def running_estimate(spectrum: Spectrum, columns: Columns, tally: Tally) -> Shape:
    """It is one number that the whole run has shaped, so blocks cannot give it an error."""
    visited = tally.total[:, WEIGHT] > 0
    cells = np.flatnonzero(visited)
    image = _image_in_rows(spectrum, cells, len(visited))
    image = np.where((image >= 0) & visited[image], image, cells)
    ln_dos = tally.total[[cells, image], columns.ln_estimate].mean(axis=0)
    return Shape(
        cells, ln_dos, np.full((len(tally.blocks), len(cells)), np.nan), lambda vector: vector.copy()
    )


def _image_in_rows(spectrum: Spectrum, cells: Array, rows: int) -> Array:
    """The cell that `fold` pools each one with, or -1."""
    image = spectrum.image(cells)
    return np.where(spectrum.mirror & (image < rows), image, -1)


def _largest_overlapping(times: Floats) -> tuple[Array, Array]:
    """Cells and ensembles. Histograms that share no cell say nothing of each other's scale."""
    visits = sparse.csr_array(times > 0, dtype=float)
    _, label = connected_components(visits.T @ visits, directed=False)
    reached = [np.flatnonzero(times[:, label == group].any(axis=1)) for group in range(label.max() + 1)]
    best = int(np.argmax([len(cells) for cells in reached]))
    return reached[best], np.flatnonzero(label == best)


def _free_energies(shares: Floats, ln_weight: Floats) -> Floats:
    """-ln Z by ensemble, which makes the histograms agree with each other."""
    pooled, means = shares.sum(axis=0), shares @ ln_weight
    # Thermodynamic integration, from each ensemble to the one that differs least, starts Newton's method.
    rise = (means.diagonal()[:, None] - means - means.diagonal() + means.T) / 2
    distance = means.diagonal()[:, None] - means + means.diagonal() - means.T
    order = np.argsort(distance[distance[0].argmax()])
    free = np.zeros(len(shares))
    free[order[1:]] = np.cumsum(rise[order[:-1], order[1:]])
    for _ in range(_MOST_NEWTON_STEPS):
        part = softmax(ln_weight + free, axis=1)
        step = _inverse_curvature(pooled, part) @ (1 - pooled @ part)
        largest = np.abs(np.diff(step[order])).max(initial=0)
        free += step / max(1, largest / _LARGEST_NEWTON_STEP)
        if largest < _NEWTON_TOLERANCE:
            break
    return free


def _inverse_curvature(pooled: Floats, part: Floats) -> Floats:
    """Of the likelihood in the free energies, with the first held fixed."""
    overlap = part.T @ (pooled[:, None] * part)
    np.fill_diagonal(overlap, 0)
    inverse = np.zeros_like(overlap)
    inverse[1:, 1:] = np.linalg.inv((np.diag(overlap.sum(axis=1)) - overlap)[1:, 1:])
    return inverse
