"""A critical point: whether the sizes show one, where it is, and its exponents."""

import math
from itertools import pairwise

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._models.hamiltonian import PairHamiltonian
from tmmc_mpi._models.vectors.hamiltonian import VectorTermHamiltonian
from tmmc_mpi._report.analysis import Analysis
from tmmc_mpi._report.summary import with_error
from tmmc_mpi._studies.scaling.crossings import Crossing, Ratio, crossing, drifts, ratios_of
from tmmc_mpi._studies.scaling.exponents import Exponents, fit_exponents
from tmmc_mpi._studies.scaling.extrapolation import Powers, Series, best_of, extrapolate
from tmmc_mpi._studies.scaling.findings import Findings, Quantity, fitted
from tmmc_mpi._studies.scaling.fits import Limit
from tmmc_mpi._studies.scaling.series import (
    PEAK_NAMES,
    crossing_series,
    keeps_growing,
    peaks_by_side,
    shift_series,
)
from tmmc_mpi._studies.scaling.sizes import Size, SizeSeries

# nu, and the exponent of the leading correction. In two dimensions that is the background of <m^2>.
ISING_EXPONENTS = {2: (1.0, 1.75), 3: (0.63, 0.83)}
_USUAL_OMEGA = 1.0  # it is about 0.8 in three dimensions, and from 0.8 to 2 for most models in two
# No known nu is above 4. Pure models in two dimensions seldom have one above 1, while sizes that can be
# simulated give a BKT transition an apparent nu of 2 to 2.5.
_LEAST_PARTING, _LEAST_PARTING_IN_A_PLANE = 0.15, 0.5
_BKT_NU = 1.7
_FIRST_ORDER_NU = 1.2  # nu d is 1 at first order; the four-state Potts model's 4/3 is the least otherwise
_UNLIKE_NU = 4.0, 0.15  # the standard errors, and the share, beyond both of which a given nu is in doubt


def continuous_transition(
    series: SizeSeries, nu: float | None, omega: float | None, fit_nu: bool
) -> Findings:
    """T_c and the exponents. `nu` and `omega` are the user's, and `fit_nu` overrules a built-in nu."""
    _refuse_the_impossible(series)
    known_nu, known_omega = _known_exponents(series)
    origin = "given" if nu else "that of the Ising model"
    nu, omega, sizes = nu or (None if fit_nu else known_nu), omega or known_omega, series.sizes

    ratios = ratios_of(sizes)
    neighbours = {ratio: [crossing(ratio, *pair) for pair in pairwise(sizes)] for ratio in ratios}
    points = _critical_points(series, neighbours)
    near = next((point.temperature for point in points.values()), None)
    every = [crossing_series(ratio, sizes, neighbours[ratio]) for ratio in points]
    every += [] if series.averaged else _peak_series(sizes, near)
    if not every:
        raise _no_transition(series, ratios)

    by_ratio = {
        ratio: fit_exponents(sizes, ratio, at, omega, series.boltzmann) for ratio, at in points.items()
    }
    inverse, growth, decay = (_most_precise(by_ratio, name) for name in Exponents._fields)
    measured = _nu_of(inverse)
    quantities = {"nu": measured, "gamma_over_nu": growth, "beta_over_nu": decay}
    if nu:
        quantities["nu"], powers = Quantity("nu", nu, 0.0, origin), Powers(1 / nu, omega)
    elif inverse and inverse.value > 0:
        powers = Powers(inverse.value, omega, inverse.error)
    else:
        raise InputError(
            "nu cannot be fitted, as that needs an order parameter whose curves cross within the "
            "temperatures of three sizes or more. Give --nu, or run with --ordering-vector auto or a wider "
            "range."
        )

    limits = {each.name: limit for each in every if (limit := extrapolate(each, powers))}
    limits = limits or {
        each.name: limit for each in every if points and (limit := extrapolate(each, powers, True))
    }
    findings = Findings("continuous", series, *best_of(limits), every, limits, quantities)
    findings.ratio = next(iter(points), None)
    if ratios and not points:
        findings.doubts.append(
            "The order parameter's curves do not cross, so T_c rests on the specific heat alone. Widen the "
            "temperatures, or look for another order with --ordering-vector auto."
        )
    if inverse and measured:
        findings.doubts += _doubts_about_nu(series, inverse, measured, nu)
    elif not nu:
        findings.doubts.append("These sizes do not determine nu. Run them for longer, or add larger ones.")
    return findings


def _nu_of(inverse: Quantity | None) -> Quantity | None:
    """nu with the larger of its two errors, unless 1 / nu is within two errors of zero."""
    if not inverse or inverse.value < 2 * inverse.error:
        return None
    nu = 1 / inverse.value
    return inverse._replace(label="nu", value=nu, error=1 / (inverse.value - inverse.error) - nu)


def _is_pure_plane(series: SizeSeries) -> bool:
    return series.dimension == 2 and not series.averaged


def _doubts_about_nu(
    series: SizeSeries, inverse: Quantity, measured: Quantity, assumed: float | None
) -> list[str]:
    found = f"These sizes give nu = {with_error(measured.value, measured.error)}"
    if measured.value * series.dimension + measured.error < _FIRST_ORDER_NU:
        return [f"{found}, which is near 1 / d, as at a transition of first order. Try --first-order."]
    if _is_pure_plane(series) and inverse.value + inverse.error < 1 and measured.value > _BKT_NU:
        return [f"{found}. So large a value is the mark of a BKT transition, for which this T_c is too high."]
    if assumed and abs(inverse.value - 1 / assumed) > max(
        _UNLIKE_NU[0] * inverse.error, _UNLIKE_NU[1] / assumed
    ):
        return [f"{found}, but T_c assumes {assumed:g}. Try --fit-exponents, without --nu."]
    return []


def _refuse_the_impossible(series: SizeSeries) -> None:
    if series.dimension == 1:
        raise InputError(
            "These systems grow in one dimension only, where there is no T_c; let two sides grow."
        )
    if series.dimension == 2 and (components := _freely_turning_components(series)):
        planar = " For the BKT transition, run with --measure helicity and use --bkt." * (components == 2)
        raise InputError(
            "There is no T_c: in two dimensions, spins that turn freely have no long-range order at any "
            f"temperature (Mermin and Wagner), and crossings or peaks only drift with the size.{planar}"
        )


def _freely_turning_components(series: SizeSeries) -> int:
    """The components of spins whose order parameter breaks a continuous symmetry, or else 0."""
    if not isinstance(result := series.results[0], Analysis):
        return 0
    model = result._record.model
    if isinstance(model, VectorTermHamiltonian):
        return model.components * (model.spin_energy.is_isotropic_exchange and not model.order_terms)
    turning = isinstance(model, PairHamiltonian) and model.continuous and not model.fields.any()
    return getattr(model, "components", 0) * turning


def _known_exponents(series: SizeSeries) -> tuple[float | None, float]:
    job = series.job
    two_states = job.on_lattice and (job.model == "ising" or job.states == 2)
    # Shells that compete may order in stripes, with other exponents.
    competing = len(shells := job.shell_couplings) > 1 and min(shells) < 0
    if two_states and not competing and series.dimension in ISING_EXPONENTS:
        return ISING_EXPONENTS[series.dimension]
    return None, _USUAL_OMEGA


def _critical_points(
    series: SizeSeries, neighbours: dict[Ratio, list[Crossing | None]]
) -> dict[Ratio, Crossing]:
    """The crossing of the largest size with one of about half its side, for each ratio whose is sound."""
    *smaller, largest = series.sizes
    half = min(smaller, key=lambda size: abs(math.log(2 * size.side / largest.side)))
    found = {ratio: at for ratio in neighbours if (at := crossing(ratio, half, largest))}
    least = _LEAST_PARTING_IN_A_PLANE if _is_pure_plane(series) else _LEAST_PARTING
    merging = [ratio for ratio, at in found.items() if at.parting < least]
    drifting = [ratio for ratio in found if drifts(ratio, list(filter(None, neighbours[ratio])))]
    sound = {ratio: at for ratio, at in found.items() if at.significant and ratio not in merging + drifting}
    if merging and not sound:
        raise InputError(
            f"There is no T_c: below T = {found[merging[0]].temperature:.3g}{series.kelvin} the "
            f"{merging[0].name} curves run together and do not fan out, as they do in a phase without "
            "long-range order. For a BKT transition, run with --measure helicity and use --bkt."
        )
    if drifting and not sound:
        places = ", ".join(f"{at.temperature:.4g}" for at in neighbours[drifting[0]] if at)
        raise InputError(
            f"These sizes give no T_c: the {drifting[0].name} crossings drift with the size ({places}), and "
            "do not settle on one value of the ratio. Run larger sizes, or try --first-order or --bkt."
        )
    return sound


def _peak_series(sizes: list[Size], near: float | None) -> list[Series]:
    """The series of peaks. The susceptibility's may grow and drift for ever, so it needs a crossing."""
    found = {name: peaks_by_side(sizes, name, near) for name in PEAK_NAMES if near or name == "specific_heat"}
    return [shift_series(PEAK_NAMES[name], peaks) for name, peaks in found.items() if keeps_growing(peaks)]


def _no_transition(series: SizeSeries, ratios: list[Ratio]) -> InputError:
    curves = " and ".join(ratio.name for ratio in ratios)
    crossings = (
        f"the {curves} curves do not cross beyond their errors" if ratios else "there is no order parameter"
    )
    heat = "" if series.averaged else ", and no peak of the specific heat grows with the size"
    return InputError(
        f"These runs show no T_c: {crossings}{heat}. If there is one, it lies outside their temperatures, or "
        f"needs more {'--samples' if series.averaged else '--sweeps'}."
    )


def _most_precise(by_ratio: dict[Ratio, Exponents], name: str) -> Quantity | None:
    """An exponent by the ratio that gives it best. They share their runs, so the other can only add error."""
    found: dict[Ratio, Limit] = {
        ratio: limit for ratio, each in by_ratio.items() if (limit := getattr(each, name))
    }
    if not found:
        return None
    ratio, best = min(found.items(), key=lambda item: item[1].error)
    error = max(best.error, *(abs(other.value - best.value) - other.error for other in found.values()))
    return fitted(name.replace("_over_", "/"), best._replace(error=error), f"at fixed {ratio.name}")
