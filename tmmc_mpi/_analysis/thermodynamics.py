"""Canonical averages with their errors, at any temperature that the measured states can support."""

from typing import NamedTuple

import numpy as np

from tmmc_mpi._analysis.states import States
from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.estimate import standard_error

_LARGEST_BETA = 1e100
# A bin's three moments miss about half of <(beta x spread)^4> in the heat capacity. Its largest share:
_LARGEST_BIN_EFFECT = 0.002
_BATCH_ENTRIES = 2_000_000


class Curve(NamedTuple):
    """A quantity by temperature; NaN where it is not supported."""

    value: Floats
    replicas: Floats  # by block and temperature

    @property
    def error(self) -> Floats:
        with np.errstate(over="ignore"):  # the free energy grows with the temperature
            return standard_error(self.replicas)


def curves(states: States, temperatures: Floats) -> dict[str, Curve]:
    """Per site. Without an absolute ln n there is no free energy or entropy."""
    parts = [_curves(states, batch) for batch in batches(states, temperatures)]
    return {
        name: Curve(
            *(np.concatenate(pieces, axis=-1) for pieces in zip(*(part[name] for part in parts), strict=True))
        )
        for name in parts[0]
    }


def batches(states: States, temperatures: Floats) -> list[Floats]:
    """Few enough at a time for their distributions to fit in memory."""
    count = 1 + len(temperatures) * len(states.energy) // _BATCH_ENTRIES
    return np.array_split(temperatures, min(count, len(temperatures)))


def inverse(temperatures: Floats) -> Floats:
    return 1 / np.maximum(temperatures, 1 / _LARGEST_BETA)


def distribution(states: States, beta: Floats) -> tuple[Floats, Floats]:
    """The probability by temperature and point, and ln Z with energies counted from the lowest."""
    ln_weight = states.ln_count - beta[:, None] * (states.energy - states.energy.min())
    peak = ln_weight.max(axis=1, keepdims=True)
    weight = np.exp(ln_weight - peak)
    total = weight.sum(axis=1, keepdims=True)
    return weight / total, (peak + np.log(total))[:, 0]


def is_supported(states: States, beta: Floats, probability: Floats) -> Floats:
    edge = probability[:, states.at_open_edge].max(axis=1, initial=0) / probability.max(axis=1)
    supported = edge <= states.edge_tolerance
    if states.sampled:
        low, high = states.sampled
        supported |= (beta * low <= 1 + 1e-9) & (beta >= (1 - 1e-9) / high)
    if not states.spread.any():
        return supported
    deviation = states.energy - (probability @ states.energy)[:, None]
    capacity = np.maximum(1, beta**2 * (probability * deviation**2).sum(axis=1))
    blur = (probability @ states.spread**4) ** 0.25 * beta
    return supported & (blur <= (_LARGEST_BIN_EFFECT * capacity) ** 0.25)


def _curves(states: States, temperatures: Floats) -> dict[str, Curve]:
    beta = inverse(temperatures)
    probability, ln_z = distribution(states, beta)
    lowest, sites = states.energy.min(), states.sites

    def shift(weights: Floats) -> Floats:
        """The replicas of a sum over points, through their Boltzmann factors."""
        change = states.ln_count_replicas @ weights.T
        return (
            change if states.energy_replicas is None else change - beta * (states.energy_replicas @ weights.T)
        )

    def average(values: Floats, replicas: Floats | None, slope: Floats | float = 1.0) -> Curve:
        mean = (probability * values).sum(axis=1)
        direct = 0 if replicas is None else replicas @ (probability * slope).T
        return Curve(mean, shift(probability * (values - mean[:, None])) + direct)

    excess = average(states.energy - lowest, states.energy_replicas)
    deviation = states.energy - lowest - excess.value[:, None]
    variance = average(deviation**2, states.energy_replicas, 2 * deviation)
    found = {
        "energy": Curve((lowest + excess.value) / sites, excess.replicas / sites),
        "specific_heat": Curve(beta**2 * variance.value / sites, beta**2 * variance.replicas / sites),
    }
    if states.absolute:
        ln_z_replicas = shift(probability)
        with np.errstate(invalid="ignore"):  # at infinite temperature
            found["free_energy"] = Curve(
                (lowest - temperatures * ln_z) / sites, -temperatures * ln_z_replicas / sites
            )
        found["free_energy"].replicas[:, beta == 0] = 0
        found["entropy"] = Curve(
            (ln_z + beta * excess.value) / sites, (ln_z_replicas + beta * excess.replicas) / sites
        )
    for name in found.keys() & {"energy", "free_energy"}:
        found[name] = Curve(found[name].value * states.boltzmann, found[name].replicas * states.boltzmann)
    order_replicas = [None] * 3 if states.order_replicas is None else states.order_replicas
    means = list(map(average, states.order, order_replicas))
    found |= _order_curves(beta / states.boltzmann, sites, *means[:3])
    for name, mean, square in zip(states.observable_names, means[3::2], means[4::2], strict=True):
        found[name] = mean
        found[f"{name}_fluctuation"] = Curve(
            sites * np.abs(square.value - mean.value**2),
            sites * (square.replicas - 2 * mean.value * mean.replicas),
        )
    blank = np.where(is_supported(states, beta, probability), 0, np.nan)
    return {name: Curve(curve.value + blank, curve.replicas + blank) for name, curve in found.items()}


def _order_curves(beta: Floats, sites: int, first: Curve, second: Curve, fourth: Curve) -> dict[str, Curve]:
    scale = beta * sites
    # Rounding must not pass for a fluctuation, which a low temperature would magnify without bound.
    variance = second.value - first.value**2
    scale = np.where(variance > 1e-13, scale, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = fourth.value / (3 * second.value**2)
        ratio_replicas = ratio * (fourth.replicas / fourth.value - 2 * second.replicas / second.value)
    return {
        "magnetization": first,
        "susceptibility": Curve(
            scale * np.abs(variance), scale * (second.replicas - 2 * first.value * first.replicas)
        ),
        "binder_cumulant": Curve(1 - ratio, -ratio_replicas),
    }
