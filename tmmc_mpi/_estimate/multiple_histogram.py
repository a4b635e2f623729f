"""Ferrenberg and Swendsen's equations, for a histogram that many ensembles have added to."""

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats

_MOST_NEWTON_STEPS = 200
_LARGEST_NEWTON_STEP = 2.0  # between two neighbours
_NEWTON_TOLERANCE = 1e-7
_LEAST_OVERLAP = 2.0  # samples that two ensembles must share to fix each other's scale


class MultipleHistogram:
    """`ln_weight` is by ensemble and cell, the ensembles in the order of their energies.

    `samples` is by ensemble, and `ln_partition` is a first guess at their ln Z.
    """

    def __init__(self, histogram: Floats, samples: Floats, ln_weight: Floats, ln_partition: Floats) -> None:
        self._histogram = histogram
        # The share of each cell's samples that each ensemble is expected to give.
        part = ln_weight + (np.log(samples) - ln_partition)[:, None]
        self._ln_pooled = part.max(axis=0)
        self.part = np.exp(np.maximum(part - self._ln_pooled, -300))
        self.ln_partition = ln_partition.copy()
        self._rescale(np.zeros(len(samples)))
        for _ in range(_MOST_NEWTON_STEPS):
            self._overlap = (self.part * histogram) @ self.part.T
            np.fill_diagonal(self._overlap, 0)
            curvature = np.diag(self._overlap.sum(axis=1) + 1e-12 * samples) - self._overlap
            self._inverse = np.zeros_like(curvature)
            self._inverse[1:, 1:] = np.linalg.inv(curvature[1:, 1:])
            rises = np.diff(self._inverse @ (samples - self.part @ histogram))
            self._rescale(
                np.append(0, np.cumsum(np.clip(rises, -_LARGEST_NEWTON_STEP, _LARGEST_NEWTON_STEP)))
            )
            if np.abs(rises).max(initial=0) < _NEWTON_TOLERANCE:
                break
        self.ln_dos = np.log(histogram) - self._ln_pooled

    def _rescale(self, step: Floats) -> None:
        step = np.clip(step, -300, 300)
        self.part *= np.exp(step)[:, None]
        pooled = self.part.sum(axis=0)
        self.part /= pooled
        self._ln_pooled += np.log(pooled)
        self.ln_partition -= step

    def respond(self, change: Floats) -> Floats:
        """The first-order change of ln n for rows of changes in the histogram. Also its covariance."""
        return change / self._histogram + change @ self.part.T @ self._inverse @ self.part

    def largest_overlapping(self) -> tuple[Array, Array]:
        """Masks of ensembles and of cells. Histograms that share nothing do not fix each other's scale."""
        # What matters is all that the ensembles on one side share with those on the other.
        across = np.diagonal(np.cumsum(np.cumsum(self._overlap[:, ::-1], axis=1)[:, ::-1], axis=0), 1)
        label = np.append(0, np.cumsum(across < _LEAST_OVERLAP))
        of_cell = label[self.part.argmax(axis=0)]
        best = np.bincount(of_cell).argmax()
        return label == best, of_cell == best
