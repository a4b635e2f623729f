"""Averages at a fixed X, and over all X in a field h, which adds -h X to the energy."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy.special import log_softmax, logsumexp

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.estimate import FEWEST_BLOCKS
from tmmc_mpi._data.table import Table
from tmmc_mpi._estimate.macrostate.sums import in_order_of_tally
from tmmc_mpi._estimate.macrostate.surface import Isotherm
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._observables.curve import Curve, second_order_error, table_of
from tmmc_mpi._observables.measurement import TalliedMeasurement
from tmmc_mpi._thermo.macrostate.isotherms import Isotherms

# The largest probability, relative to the peak's, of an X from which a move leaves the values measured.
EDGE_TOLERANCE = 1e-4
_MISSED_SAMPLES = 4.0  # that one excitation lasts, since successive samples are alike
_MEANS = "means"  # of the numbers that the measurements make their columns from


def curve_of(resampled: Floats) -> Curve:
    with np.errstate(invalid="ignore"):  # the free energy is infinite where the temperature is
        return Curve(resampled[0], np.where(np.isinf(resampled[0]), 0, resampled[1:] - resampled[0]))


def reaches_open_edge(isotherm: Isotherm, ln_weight: Floats) -> bool:
    edge = ln_weight[isotherm.at_open_edge].max(initial=-np.inf)
    return bool(edge - ln_weight.max() > np.log(EDGE_TOLERANCE))


def profile_table(isotherms: Isotherms, temperature: float, field: float) -> Table:
    """F(X) = -kT ln Z(T, X). Where its constant is not known, it is 0 at the first X."""
    model, isotherm = isotherms.model, isotherms.isotherm(temperature)
    thermal = model.boltzmann * temperature
    ln_z = isotherm.ln_z if isotherms.absolute else isotherm.ln_z - isotherm.ln_z[:, :1]
    with np.errstate(invalid="ignore"):
        free_energy = 0.0 - thermal * ln_z / model.sites
    found = {
        "free_energy": free_energy,
        "energy": isotherm.energy / model.sites,
        "ln_probability": log_softmax(ln_z + field / thermal * isotherm.values, axis=1),
    }
    curves = {name: curve_of(resampled) for name, resampled in found.items()}
    table = table_of(curves, macrostate=isotherm.values / model.sites)
    table["energy_error"] = np.hypot(
        table.energy_error, _unseen_energy(isotherm, model, thermal) / model.sites
    )
    return table


def _unseen_energy(isotherm: Isotherm, model: Hamiltonian, thermal_energy: float) -> Floats:
    """What an excitation could add that is too rare to have been sampled. It matters only at a frozen X."""
    excitation = np.minimum(model.typical_move, thermal_energy * np.log(isotherm.samples))
    return _MISSED_SAMPLES * excitation / isotherm.samples


def curves_in_field(
    isotherms: Isotherms, temperatures: Floats, field: float, measured: Sequence[TalliedMeasurement] = ()
) -> dict[str, Curve]:
    """The columns of `thermodynamics`, with NaN where the temperature or the field is not covered."""
    model = isotherms.model

    def row(temperature: float) -> dict[str, Floats]:
        return averages_in_field(
            isotherms, isotherms.isotherm(temperature, bool(measured)), temperature, field
        )

    rows = [row(temperature) if isotherms.supports(temperature) else None for temperature in temperatures]
    spare = map(row, filter(isotherms.supports, isotherms.temperatures()))
    if not (like := next(filter(None, chain(rows, spare)), None)):
        return {"energy": curve_of(np.full((1, len(temperatures)), np.nan))}
    blank = {name: np.nan * column for name, column in like.items()}
    found = {name: curve_of(np.stack([(row or blank)[name] for row in rows], axis=-1)) for name in like}
    means, beta = found.pop(_MEANS), 1 / (model.boltzmann * temperatures)
    further = {
        "specific_heat": beta**2 * second_order_error(model.sites, found["energy"]),
        "macrostate_fluctuation": second_order_error(model.sites, found["macrostate"]),
    }
    for measurement in measured:
        found |= measurement.curves(means.row(in_order_of_tally(model)[measurement.places]), beta)
        further |= measurement.second_order_errors(found, beta)
    if len(means.jackknife) < FEWEST_BLOCKS:
        return found
    return {
        name: Curve(value, np.vstack([jackknife, further.get(name, 0 * beta)]))
        for name, (value, jackknife) in found.items()
    }


def averages_in_field(
    isotherms: Isotherms, isotherm: Isotherm, temperature: float, field: float
) -> dict[str, Floats]:
    """Each quantity per site and by resample."""
    model, values = isotherms.model, isotherm.values
    sites, beta = model.sites, 1 / (model.boltzmann * temperature)
    ln_weight = isotherm.ln_z + beta * field * values
    ln_z = logsumexp(ln_weight, axis=1)
    chance = np.exp(ln_weight - ln_z[:, None])

    def mean_and_variance(quantity: Floats) -> tuple[Floats, Floats]:
        mean = (chance * quantity).sum(axis=1)
        return mean, (chance * (quantity - mean[:, None]) ** 2).sum(axis=1)

    energy, between = mean_and_variance(isotherm.energy - field * values)
    within = (chance * isotherm.variance).sum(axis=1)
    found = {"energy": energy / sites, "specific_heat": beta**2 * (within + between) / sites}
    if isotherms.absolute:
        found["free_energy"] = -model.boltzmann * temperature * ln_z / sites
        found["entropy"] = (ln_z + beta * energy) / sites
    found[_MEANS] = np.einsum("rx,rxq->rq", chance, isotherm.averages)
    mean, variance = mean_and_variance(values)
    found |= {"macrostate": mean / sites, "macrostate_fluctuation": variance / sites}
    if reaches_open_edge(isotherm, ln_weight[0]):
        return {name: np.nan * column for name, column in found.items()}
    return found
