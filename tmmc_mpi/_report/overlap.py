"""What a single run says of the overlap between its replicas."""

import numpy as np

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._data.table import Table
from tmmc_mpi._observables.overlap import Overlap
from tmmc_mpi._observables.overlap_formulas import longest_side
from tmmc_mpi._record import Record
from tmmc_mpi._report.order import fit_of
from tmmc_mpi._settings import values
from tmmc_mpi._thermo.states import States
from tmmc_mpi._thermo.thermodynamics import means_at


class OverlapResults:
    """The part of a `Result` that --measure overlap adds."""

    _record: Record

    @property
    def _states(self) -> States:
        raise NotImplementedError

    @property
    def _side(self) -> float:
        return longest_side(self._record.model.crystal)

    def overlap_distribution(self, temperature: float) -> Table:
        """The `probability` of each value of the `overlap`, with its error, of a run with measure="overlap".

        The temperature is in units of the couplings, or in kelvin for a model with units; where the run
        cannot support it, the probability is NaN.
        """
        (chosen,) = values.parsed("temperature", values.temperatures, [temperature])
        fit = fit_of(self._states, Overlap, "overlap")
        assert isinstance(fit.measurement, Overlap)
        return fit.measurement.table(means_at(self._states, fit, np.array([chosen])))

    def samples(self, temperature: float) -> Table:
        """A row for each sample of a run with `samples=`, at a temperature in the model's units."""
        raise InputError("This is a run of one sample; for a row of each of many, run it with --samples.")
