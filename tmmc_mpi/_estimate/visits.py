"""The estimates that use no transitions: reweighted histograms, and the running one of Wang and Landau."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.estimate import block_deviations
from tmmc_mpi._data.spectrum import Spectrum
from tmmc_mpi._data.tally import HITS, WEIGHT, Columns, Tally
from tmmc_mpi._estimate.multiple_histogram import MultipleHistogram
from tmmc_mpi._estimate.symmetry import fold


class Shape(NamedTuple):
    """ln n up to a constant."""

    cells: Array
    ln_dos: Floats
    jackknife: Floats
    covary: Callable[[Floats], Floats]  # its covariance matrix, as the estimator sees it, times a vector
    converged: bool = True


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
    order, ln_partition = _by_integration(shares, ln_weight.T)
    fit = MultipleHistogram(shares.sum(axis=0), np.ones(len(order)), ln_weight.T[order], ln_partition)
    changes = np.zeros((len(tally.blocks), len(cells)))
    for change, block in zip(changes, tally.blocks, strict=True):
        own = with_totals(fold(spectrum, columns, block.sums))
        change[:] = block_deviations(times, own, len(cells), slice(len(cells))).sum(axis=0)
    hits = np.maximum(total[cells, HITS], 1)
    return Shape(cells, fit.ln_dos, fit.respond(changes), lambda vector: vector / hits, fit.converged)


def running_estimate(spectrum: Spectrum, columns: Columns, tally: Tally) -> Shape:
    """Wang and Landau's own ln n. The whole run has shaped it, so blocks cannot give it an error."""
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
    """The cells and the ensembles of the widest group of histograms that are joined by shared cells."""
    visits = sparse.csr_array(times > 0, dtype=float)
    _, label = connected_components(visits.T @ visits, directed=False)
    reached = [np.flatnonzero(times[:, label == group].any(axis=1)) for group in range(label.max() + 1)]
    best = int(np.argmax([len(cells) for cells in reached]))
    return reached[best], np.flatnonzero(label == best)


def _by_integration(shares: Floats, ln_weight: Floats) -> tuple[Array, Floats]:
    """The ensembles in the order of their energies, and in that order a first guess at their ln Z.

    From one ensemble to the next, ln Z rises by the mean of ln(w' / w), taken half in each of the two.
    """
    means = shares @ ln_weight.T
    rise = (means - means.diagonal()[:, None] + means.diagonal() - means.T) / 2
    distance = means.diagonal()[:, None] - means + means.diagonal() - means.T
    order = np.argsort(distance[distance[0].argmax()])
    return order, np.append(0, np.cumsum(rise[order[:-1], order[1:]]))
