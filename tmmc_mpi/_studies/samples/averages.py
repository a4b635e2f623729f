"""Averages over the samples of a study, with errors from the jackknife over samples.

The samples are independent in their disorder and in their thermal noise, so their scatter holds both.
"""

from functools import cached_property

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.estimate import FEWEST_BLOCKS
from tmmc_mpi._data.table import Table
from tmmc_mpi._observables.overlap_formulas import spread_over_values
from tmmc_mpi._studies.samples.quantities import DEGREE, OTHER_DEGREE, interpolating, table_columns
from tmmc_mpi._study import SampleRows, Study
from tmmc_mpi._thermo.thermodynamics import Curve

_MOST_GROUPS = 256  # which leaves an error uncertain by 4%
_SLACK = 1e-9  # at the ends of the range


def resampled(means: Floats) -> tuple[Floats, Floats]:
    """Average over the first axis: all the samples, and then all but each group of them in turn.

    The second array holds the factors on the groups' deviations, whose squares then sum to the variance.
    """
    count, groups = len(means), min(len(means), _MOST_GROUPS)
    mean, members = means.mean(axis=0), np.bincount(np.arange(count) % groups)
    excess = np.array([(means[group::groups] - mean).sum(axis=0) for group in range(groups)])
    with np.errstate(invalid="ignore"):  # one sample has no scatter
        without = mean - excess / (count - members)[:, None, None]
    return np.concatenate([mean[None], without]), np.sqrt(1 - members / count)


class DisorderAverages:
    def __init__(self, study: Study, rows: SampleRows) -> None:
        self._study, self._design, self._rows = study, study.design, rows
        # An ordinary run may not support every temperature. An average needs all the samples.
        self._known = np.isfinite(rows.means[..., study.means.index("energy")]).all(axis=0)
        self._nodes = study.design.betas[self._known]

    def supported(self, temperatures: Floats) -> Array:
        betas, (low, high) = self._design.inverse(temperatures), self._design.temperature_range
        nodes = np.flatnonzero(self._known)
        if not len(nodes) or np.ptp(nodes) >= len(nodes):
            return np.zeros(len(betas), bool)
        asked = (temperatures >= low * (1 - _SLACK)) & (temperatures <= high * (1 + _SLACK))
        return asked & (betas >= self._nodes[0] * (1 - _SLACK)) & (betas <= self._nodes[-1] * (1 + _SLACK))

    def _weights(self, temperatures: Floats, degree: int = DEGREE) -> Floats:
        """The weight of each node at each temperature, or NaN where that is not supported."""
        if not (supported := self.supported(temperatures)).any():
            return np.full((max(1, len(self._nodes)), len(temperatures)), np.nan)
        return np.where(
            supported, interpolating(self._nodes, self._design.inverse(temperatures), degree), np.nan
        )

    def _at_nodes(self, array: Array) -> Array:
        return array[:, self._known if self._known.any() else slice(1)]

    def _columns(self, means: Floats, temperatures: Floats, degree: int = DEGREE) -> dict[str, Floats]:
        """`means` is by anything, node and name."""
        weights = self._weights(temperatures, degree)
        found = {name: means[..., place] @ weights for place, name in enumerate(self._study.means)}
        return table_columns(found, self._design.inverse(temperatures), self._design.wave_number)

    @cached_property
    def _resampled(self) -> tuple[Floats, Floats]:
        return resampled(self._at_nodes(self._rows.means))

    def curves(self, temperatures: Floats) -> dict[str, Curve]:
        """Each has a row of deviations for each group of samples, and one for the spline's own error."""
        means, factors = self._resampled
        other, found = self._columns(means[0], temperatures, OTHER_DEGREE), {}
        for name, values in self._columns(means, temperatures).items():
            with np.errstate(invalid="ignore"):  # the free energy at infinite temperature
                rows = np.vstack([(values[1:] - values[0]) * factors[:, None], other[name] - values[0]])
            found[name] = Curve(values[0], np.pad(rows, ((0, max(0, FEWEST_BLOCKS - len(rows))), (0, 0))))
        return found

    def by_sample(self, temperature: float) -> Table:
        """A row for each sample, with its thermal errors."""
        at, rows = np.array([temperature]), self._rows
        table = Table(sample=rows.sample.copy())
        between = np.abs(self._weights(at, 1)[:, 0])
        errors = np.einsum("snq,n->qs", self._at_nodes(rows.errors)[:, between != 0], between[between != 0])
        for name, values in self._columns(self._at_nodes(rows.means), at).items():
            table[name], table[f"{name}_error"] = values[:, 0], errors[self._study.quantities.index(name)]
        return Table(table | {"lowest_energy": rows.lowest_energy.copy(), "sweeps": rows.sweeps.copy()})

    def overlap_distribution(self, temperature: float) -> Table:
        histograms, weights = (
            self._at_nodes(self._rows.histogram),
            self._weights(np.array([temperature]))[:, 0],
        )
        each = sum(weight * histograms[:, node].astype(float) for node, weight in enumerate(weights))
        # A spline may dip just below zero in a tail.
        mean, count = np.maximum(np.mean(each, axis=0), 0), len(histograms)
        error = np.std(each, axis=0) / (np.sqrt(count - 1) or np.nan)
        probability, error = spread_over_values(
            np.array([mean, error]) / mean.sum(), self._design.overlap_bins
        )
        return Table(overlap=self._design.overlaps.copy(), probability=probability, probability_error=error)
