"""The last word on a binned model's grid: it resolves the small terms, and leaves out the gaps."""

import math
from dataclasses import replace

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._models.bands.coefficients import Coefficients, coefficients_of
from tmmc_mpi._models.bands.scales import TwoScales, meets_edges, two_scales
from tmmc_mpi._models.bins import DEFAULT_MOST_BINS, TIE_MARGIN, bin_width, refuse_too_many_bins, round_up
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._models.terms.bounds import ROUNDING, common_unit, energy_step, forms, plain_form
from tmmc_mpi._models.terms.hamiltonian import TabulatedTerm, total
from tmmc_mpi._settings.job import Job

_WIDEST_BIN = 4  # typical small terms; wider bins lose the temperatures at which those terms freeze
_LEAST_GAIN = 2  # in the length of the grid, for gaps to be worth leaving out
# The room that stays between two bands is the largest of three. A share of their width leaves space for bins.
# Some of the largest changes that small terms make in a move let its length tell whether it left its band.
# And so many times the coldest kT, plus 3 ln N for the next band's larger count, keep cold replicas low.
_ROOM_IN_WIDTHS, _ROOM_IN_MOVES, _ROOM_IN_TEMPERATURES = 0.25, 3, 10


def with_fitting_grid(model: Hamiltonian, job: Job) -> Hamiltonian:
    """The model as the walkers are to see it. Most models are returned as they are."""
    coefficients = None if model.spectrum.exact else coefficients_of(model)
    if coefficients and not model.macrostate and (scales := two_scales(coefficients.values)):
        model = _resolved(model, coefficients, scales, job)
        coefficients = coefficients_of(model)
    if coefficients and not (job.bin_width or model.spectrum.band_gap or model.macrostate):
        model = _no_finer_than_levels(model, job)
    refuse_too_many_bins(model, job)
    if coefficients and not model.spectrum.exact and meets_edges(coefficients.sizes, model.spectrum.step):
        return replace(model, spectrum=replace(model.spectrum, tie_margin=TIE_MARGIN))
    return model


def _resolved(model: Hamiltonian, coefficients: Coefficients, scales: TwoScales, job: Job) -> Hamiltonian:
    """The model on a grid that resolves its small terms. A resumed job names its width, and gets it."""
    spectrum = model.spectrum
    chosen = job.bin_width or job.temperature_range
    too_coarse = not chosen and spectrum.step > _WIDEST_BIN * scales.typical_rest
    if not too_coarse and spectrum.levels <= DEFAULT_MOST_BINS:
        return model
    if banded := _without_gaps(model, coefficients, scales, job):
        bins = spectrum.levels * spectrum.step / banded.spectrum.step
        if banded.spectrum.exact or bins > 1.01 * DEFAULT_MOST_BINS or chosen:
            return replace(banded, formerly=(model.formerly or model) if chosen else None)
    if not too_coarse:
        return model
    width = min(spectrum.step, _fine_width(model, scales, job))
    return coefficients.model(coefficients.values, job.model_copy(update={"bin_width": width}))


def _no_finer_than_levels(model: Hamiltonian, job: Job) -> Hamiltonian:
    """Where bins are too many and the energies share a coarser grid, one bin for each level resolves all."""
    spectrum, coefficients = model.spectrum, coefficients_of(model)
    if spectrum.exact or spectrum.levels <= DEFAULT_MOST_BINS or not coefficients:
        return model
    form = plain_form(coefficients.terms(coefficients.values), model.sites)
    noise = ROUNDING * float(coefficients.sizes.max())
    if not (step := energy_step(form, coefficients.composition, spectrum.step, noise)):
        return model
    return coefficients.model(coefficients.values, job.model_copy(update={"bin_width": step}))


def _fine_width(model: Hamiltonian, scales: TwoScales, job: Job) -> float:
    spectrum = model.spectrum
    span, move = spectrum.step * (spectrum.levels + 1), spectrum.step * spectrum.reach
    return bin_width(job, scales.rests, model.sites, span, move, model.boltzmann, mostly_empty=True)


def _without_gaps(
    model: Hamiltonian, coefficients: Coefficients, scales: TwoScales, job: Job
) -> Hamiltonian | None:
    """The model with the smallest unit of its large terms that keeps the bands apart, if there are bands."""
    large, composition = coefficients.terms(scales.multiples), coefficients.composition
    # In units. The terms are whole numbers here, so any small noise will do.
    if not (spacing := energy_step(plain_form(large, model.sites), composition, 0.5, 1e-9)):
        return None
    small = forms(plain_form(coefficients.terms(scales.rests), model.sites), composition)
    low, high = max(form.extreme(1) for form in small), min(form.extreme(-1) for form in small)
    move = min(form.largest_change() for form in small) * (2 if composition else 1)
    coldest = model.boltzmann * job.temperature_range[0] if job.temperature_range else 0.0
    thermal = coldest * (_ROOM_IN_TEMPERATURES + 3 * math.log(model.sites))
    room = max(_ROOM_IN_WIDTHS * (high - low), _ROOM_IN_MOVES * move, thermal)
    unit = _on_grid_of(scales.rests, (high - low + room) / spacing) if room else math.inf
    if _LEAST_GAIN * unit > scales.unit or (job.bin_width or 0) >= room:
        return None

    values = unit * scales.multiples + scales.rests
    banded = coefficients.model(values, job)
    if not (banded.spectrum.exact or job.bin_width):
        width = min(_fine_width(banded, scales, job), round_up(room / 3))
        banded = coefficients.model(values, job.model_copy(update={"bin_width": width}))
        banded = _no_finer_than_levels(banded, job)
    reference = min(total(large, start) for start in _simple_configurations(large, coefficients, model.sites))
    spectrum = replace(
        banded.spectrum,
        offset=banded.spectrum.offset + (scales.unit - unit) * reference,
        band_centre=unit * reference + (low + high) / 2,
        band_period=unit * spacing,
        band_gap=(scales.unit - unit) * spacing,
    )
    return replace(banded, spectrum=spectrum)


def _on_grid_of(rests: Floats, least: float) -> float:
    """A number of at least this size that keeps the levels exact, if the rests share a unit."""
    distinct = np.unique(rests)
    unit = common_unit(distinct, 0.0, ROUNDING * float(np.abs(distinct).max())) or round_up(least / 100)
    return unit * math.ceil(least / unit)


def _simple_configurations(terms: list[TabulatedTerm], coefficients: Coefficients, sites: int) -> list[Array]:
    if coefficients.composition:
        return [coefficients.composition.first_arrangement()]
    return [np.full(sites, value, np.uint8) for value in range(len(terms[0].table))]
