"""A run's measurements, and their canonical means over weighted points."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._observables.curve import Curve
from tmmc_mpi._observables.measurement import Measurement, SnapshotMeasurement, TalliedMeasurement
from tmmc_mpi._observables.sums.reweighting import Reweighting
from tmmc_mpi._observables.table import measurements
from tmmc_mpi._record import Record


class RunMeasurements:
    """Nothing is made or fitted until it is asked for."""

    def __init__(self, record: Record, point_levels: Array) -> None:
        self._job, self._model, self._point_levels = record.job, record.model, point_levels
        self.blocks = [block.measured for block in record.tally.blocks]
        self._fits: dict[Measurement, Reweighting] = {}

    @cached_property
    def _all(self) -> list[Measurement]:
        return measurements(self._job, self._model)

    def fit(self, measurement: SnapshotMeasurement) -> Reweighting:
        if measurement not in self._fits:
            self._fits[measurement] = Reweighting(measurement, self.blocks)
        return self._fits[measurement]

    def fit_of(self, kind: type[SnapshotMeasurement]) -> Reweighting | None:
        """The fit of the measurement of this class, or None if the run has none."""
        return next((self.fit(each) for each in self._all if isinstance(each, kind)), None)

    @cached_property
    def in_table(self) -> list[Measurement]:
        def is_shown(each: Measurement) -> bool:
            if not isinstance(each, SnapshotMeasurement):
                return True
            return each.in_table and not (self.fit(each).is_empty and each.optional)

        return list(filter(is_shown, self._all))

    @property
    def order(self) -> Measurement | None:
        """The one that gives the `magnetization` column."""
        return next((each for each in self.in_table if each.order_name), None)

    def located(self, energy: Floats) -> Floats:
        """Points for a `Reweighting`, from their energies in units of temperature. A bin's belong to it."""
        spectrum = self._model.spectrum
        position = spectrum.position(energy * self._model.boltzmann)
        level = np.append(self._point_levels, np.rint(position[len(self._point_levels) :]))
        return np.array([level, level if spectrum.exact else position])

    def curves(
        self,
        tallied: list[Curve],
        reweighted: Callable[[Reweighting], Curve],
        beta: Floats,
    ) -> dict[str, Curve]:
        """All their columns. `tallied` has the means of `kept_averages`, and a user's names prevail."""
        found: dict[str, Curve] = {}
        for measurement in self.in_table:
            if isinstance(measurement, SnapshotMeasurement):
                own = measurement.curves(reweighted(self.fit(measurement)), beta)
                found = found | {
                    name: with_rounding(curve, measurement.rounding)
                    for name, curve in own.items()
                    if name not in found
                }
            elif isinstance(measurement, TalliedMeasurement) and (count := len(measurement.places)):
                values, jackknives = zip(*tallied[:count], strict=True)
                found |= measurement.curves(Curve(np.stack(values), np.stack(jackknives, axis=1)), beta)
                tallied = tallied[count:]
        return found


def with_rounding(curve: Curve, rounding: float) -> Curve:
    """The curve with this relative error as well, spread over the rows of its jackknife."""
    signs = np.resize([1.0, -1.0], len(curve.jackknife)) / np.sqrt(max(1, len(curve.jackknife)))
    size = np.nan_to_num(np.abs(curve.value), posinf=0)
    return Curve(curve.value, curve.jackknife + np.multiply.outer(signs, rounding * size))
