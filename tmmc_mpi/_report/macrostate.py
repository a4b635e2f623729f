"""What a result gives where a second macrostate X was sampled, by --macrostate or --joint."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._data.table import Table
from tmmc_mpi._observables.curve import Curve, table_of
from tmmc_mpi._observables.measurement import TalliedMeasurement
from tmmc_mpi._observables.table import measurements
from tmmc_mpi._report.analysis import Analysis
from tmmc_mpi._report.summary import run_lines, with_error
from tmmc_mpi._settings import values
from tmmc_mpi._thermo.peaks import PEAKED, Peak
from tmmc_mpi._thermo.states import States

if TYPE_CHECKING:
    from tmmc_mpi._thermo.macrostate.isotherms import Isotherms

_TABLE_ROWS, _DIAGRAM_ROWS, _PEAK_SEARCH_ROWS = 200, 60, 40  # at most, where no temperatures are given
_MOST_GAPS_SHOWN = 6


def _one_field(field: float, chemical_potential: float | None) -> float:
    if chemical_potential is None:
        return values.parsed("field", values.number, field)
    if field:
        raise InputError("chemical_potential= is another name for field=; give only one of them.")
    return values.parsed("chemical_potential", values.number, chemical_potential)


def _span(low: float, high: float) -> str:
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"


class Phases(Analysis):
    """The profiles and phase diagrams of a `Result`."""

    @cached_property
    def _isotherms(self) -> "Isotherms":
        from tmmc_mpi._thermo.macrostate.isotherms import isotherms_of

        return isotherms_of(self._record)

    def thermodynamics(
        self, temperatures: Any = None, field: float = 0.0, *, chemical_potential: float | None = None
    ) -> Table:
        """Canonical averages per site, each with its `_error`; NaN where the run cannot support them.

        `temperatures` is a number, a list or a text such as "1:4:0.01", in units of the couplings, or in
        kelvin for a model with units. By default they are chosen from the data. Entropy and specific heat are
        in units of k_B. A `field` h, or `chemical_potential`, adds -h X to the energy, and needs a run with
        macrostate= or joint=True.
        """
        return self._thermodynamics(temperatures, _one_field(field, chemical_potential))

    def _thermodynamics(self, temperatures: Any, field: float) -> Table:
        return super().thermodynamics(temperatures, field)

    def profile(
        self, temperature: float, field: float = 0.0, *, chemical_potential: float | None = None
    ) -> Table:
        """The `free_energy` and `energy` per site at each fixed value per site of the `macrostate`.

        The temperature is in units of the couplings, or in kelvin for a model with units. The `field`, or
        `chemical_potential`, bears only on `ln_probability`, whose probabilities add up to 1.
        """
        from tmmc_mpi._thermo.macrostate.fields import profile_table

        (chosen,) = self._covered(values.parsed("temperature", values.temperatures, [temperature]))
        return profile_table(self._isotherms, chosen, _one_field(field, chemical_potential))

    def phase_diagram(self, temperatures: Any = None) -> Table:
        """A row for each two phases that coexist, by `temperature` and then by the `field` at which they do.

        `low` and `high` are their mean values of the macrostate per site, and `barrier` is ln(peak / valley)
        of its distribution. Temperatures are in units of the couplings, or in kelvin for a model with units.
        """
        from tmmc_mpi._thermo.macrostate.phases import phase_table

        return phase_table(self._isotherms, self._covered(self._chosen(temperatures, _DIAGRAM_ROWS)))

    def _chosen(self, temperatures: Any, rows: int) -> Floats:
        from tmmc_mpi._thermo.macrostate.isotherms import round_temperatures

        if temperatures is not None:
            return np.array(values.parsed("temperatures", values.temperatures, temperatures))
        if not len(chosen := round_temperatures(self._record, self._isotherms, rows)):
            raise InputError(self._cover())
        return chosen

    def _covered(self, temperatures: Any) -> Floats:
        for temperature in temperatures:
            if not self._isotherms.supports(temperature):
                raise InputError(f"T = {temperature:g} is not supported. {self._cover()}")
        return np.array(temperatures)

    def _cover(self) -> str:
        from tmmc_mpi._thermo.macrostate.isotherms import describe_cover

        return describe_cover(self._record, self._isotherms)


class MacrostateAnalysis(Phases):
    """The thermodynamics of a run with a macrostate, which come from ln Z(T, X) and not from n(E)."""

    def _thermodynamics(self, temperatures: Any, field: float) -> Table:
        chosen = self._chosen(temperatures, _TABLE_ROWS)
        table, model = table_of(self._curves(chosen, field), temperature=chosen), self._record.model
        assert model.macrostate
        table.caption = f"macrostate: {model.macrostate.name}"
        if "magnetization" in table and model.order_parameter != "magnetization":
            table.caption += f"; magnetization: the {model.order_parameter}"
        return table

    def _curves(self, temperatures: Floats, field: float = 0.0, observed: bool = True) -> dict[str, Curve]:
        from tmmc_mpi._thermo.macrostate.fields import curves_in_field

        made = measurements(self._record.job, self._record.model) if observed else []
        tallied = [each for each in made if isinstance(each, TalliedMeasurement)]
        return curves_in_field(self._isotherms, temperatures, field, tallied)

    def peaks(self, quantity: str = "specific_heat", field: float = 0.0) -> list[Peak]:
        """Every significant maximum of `specific_heat` or `susceptibility`, the coldest first."""
        from tmmc_mpi._thermo.macrostate.peaks import significant_peaks

        name = values.parsed("quantity", values.one_of, quantity, PEAKED)
        curves = partial(self._curves, field=_one_field(field, None), observed=name != "specific_heat")
        return significant_peaks(curves, self._chosen(None, _PEAK_SEARCH_ROWS), name)

    def peak(self, quantity: str = "specific_heat", field: float = 0.0) -> Peak | None:
        """The highest of `peaks`, or None if there is none."""
        return max(self.peaks(quantity, field), key=lambda peak: peak.height, default=None)

    @property
    def _states(self) -> States:
        raise InputError(
            "A run with a macrostate has no distribution of the energy; see its profile and phase_diagram "
            "(`tmmc phases`), or run without --macrostate."
        )

    def _support(self, field: float = 0.0, refused: Floats | None = None) -> str:
        if refused is None or not any(map(self._isotherms.supports, refused)):
            return self._cover()
        cure = "a wider --macrostate-range" if self._record.estimate.covered else "more --sweeps"
        return (
            f"In a field of {field:g}, the macrostate reaches values that were not sampled; run with {cure}."
        )

    def _summary(self, advise: bool = False) -> list[tuple[str, str]]:
        from tmmc_mpi._thermo.macrostate.isotherms import covered_ranges

        record, lines = self._record, run_lines(self._record)
        if not len(record.estimate.cells) or not (ranges := covered_ranges(self._isotherms)):
            return lines
        assert record.model.macrostate
        coldest, unit = ranges[0][0], record.model.temperature_suffix
        found, gaps = self.profile(coldest).macrostate, self.phase_diagram(coldest)
        span = f"{len(found)} values from {found[0]:.6g} to {found[-1]:.6g} per site"
        error = record.estimate.mean_error
        lines += [
            ("macrostate", f"{record.model.macrostate.name}, {span}"),
            ("temperatures", ", ".join(_span(*ends) + unit for ends in ranges)),
            ("free energy", "absolute" if self._isotherms.absolute else "relative to the first value's"),
            ("error of ln Z(T, X)", f"{error:.2g} on average" if np.isfinite(error) else "unknown"),
        ]
        for row in range(min(len(gaps.field), _MOST_GAPS_SHOWN)):
            low, high, field = (
                with_error(gaps[name][row], gaps[f"{name}_error"][row]) for name in ("low", "high", "field")
            )
            lines.append(
                ("" if row else f"phases at T = {coldest:.6g}{unit}", f"{low} and {high}, at field {field}")
            )
        return lines
