"""What a run gives, for Python programs."""

from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _values as values
from ._analysis.levels import Levels, Transitions, by_level, joint_table, transitions
from ._analysis.states import States, measured_states
from ._analysis.status import status_report
from ._analysis.summary import format_lines, lowest_level_arrivals, summary_lines
from ._analysis.thermodynamics import curves
from ._arrays import Floats
from ._errors import InputError
from ._estimate.estimate import CONSTRAINTS
from ._record import Record
from ._table import Table

if TYPE_CHECKING:
    from ._analysis.dynamics import EnergyDynamics


class Result:
    """The density of states of a run, and what follows from it. `run` and `load` make one."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @cached_property
    def _levels(self) -> Levels:
        return by_level(self._record)

    @cached_property
    def _transitions(self) -> Transitions:
        return transitions(self._record)

    @cached_property
    def _states(self) -> States:
        return measured_states(self._record)

    @property
    def energy(self) -> Floats:
        """The total energy of each level found, ascending; bin centres where energies are binned."""
        return self._levels.energy.copy()

    @property
    def ln_dos(self) -> Floats:
        return self._levels.ln_dos.copy()

    @property
    def ln_dos_error(self) -> Floats:
        return self._levels.error

    @property
    def delta_energy(self) -> Floats:
        return self._transitions.delta_energy.copy()

    @property
    def transition_matrix(self) -> Floats:
        """T(E -> E + dE) at infinite temperature, by energy and delta_energy."""
        return self._transitions.matrix.copy()

    @property
    def histogram(self) -> Floats:
        return self._transitions.histogram.copy()

    @property
    def hits(self) -> Floats:
        return self._transitions.hits.copy()

    @property
    def sites(self) -> int:
        return self._record.model.sites

    @property
    def status(self) -> str:
        """running, stopped, incomplete or finished."""
        return self._record.status

    @property
    def job(self) -> str:
        """The TOML that repeats the run."""
        return self._record.job.to_toml()

    @property
    def sweeps_done(self) -> float:
        """Of stage 2."""
        return self._record.sweeps(self._record.progress.moves)

    @property
    def lowest_energy(self) -> float:
        """The lowest seen, unbinned."""
        return self._record.progress.lowest_energy

    @property
    def lowest_energy_arrivals(self) -> int:
        """How many separate descents from infinite temperature reached the lowest level."""
        return lowest_level_arrivals(self._record)

    @property
    def normalization(self) -> str:
        """What fixes the constant in ln n; "relative" if nothing does."""
        return self._record.estimate.normalization

    @property
    def warnings(self) -> list[str]:
        return list(self._record.warnings)

    def progress(self) -> dict[str, Any]:
        """What `tmmc status --json` prints."""
        return status_report(self._record)

    def joint_dos(self) -> tuple[Floats, Floats, Floats]:
        """M, and ln n(E, M) and its error with shape (energy, M), of a run with joint=True."""
        if not self._record.model.spectrum.joint:
            raise InputError("This run has no n(E, M); run the model again with --joint.")
        return joint_table(self._record)

    def thermodynamics(self, temperatures: Any, field: float = 0.0) -> Table:
        """Per site, each with its `_error`. NaN at temperatures that the run's range cannot support."""
        try:
            chosen = np.array(values.temperatures(temperatures))
        except ValueError as error:
            raise InputError(f"temperatures: {error}") from None
        table = Table(temperature=chosen)
        for name, curve in curves(
            measured_states(self._record, field) if field else self._states, chosen
        ).items():
            table[name], table[f"{name}_error"] = curve.value, curve.error
        return table

    def reestimate(self, estimator: str, constraints: Collection[str] = CONSTRAINTS) -> "Result":
        """The same samples under another estimator, or with fewer constraints."""
        from ._estimate.reestimate import reestimate

        return Result(reestimate(self._record, estimator, constraints))

    def check(self) -> dict[str, Any]:
        """The diagnostics and the verdict of `tmmc check`."""
        from ._analysis.diagnostics import diagnose

        return diagnose(self._record)

    def energy_dynamics(self, temperature: float, rate: str = "glauber") -> "EnergyDynamics":
        """The transition matrix of the energy at a temperature, its evolution and its spectrum."""
        from ._analysis.dynamics import energy_dynamics

        return energy_dynamics(self._record, temperature, rate)

    def __repr__(self) -> str:
        return format_lines(summary_lines(self._record) + [("warning", text) for text in self.warnings])
