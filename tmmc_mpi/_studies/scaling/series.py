"""Estimates of T_c at each size, and the way in which they approach the infinite lattice's."""

import math
from typing import Any

import numpy as np

from tmmc_mpi._studies.scaling.crossings import Crossing, Ratio
from tmmc_mpi._studies.scaling.extrapolation import Series
from tmmc_mpi._studies.scaling.sizes import Size
from tmmc_mpi._thermo.peaks import Peak

PEAK_NAMES = {"specific_heat": "specific-heat peak", "susceptibility": "susceptibility peak"}
# The power of the side by which a peak must grow. Even where alpha is below zero, as for the Heisenberg
# model, the specific heat still grows about as L^0.2 on lattices that can be simulated.
_LEAST_GROWTH = 0.05


def crossing_series(ratio: Ratio, sizes: list[Size], crossings: list[Crossing | None]) -> Series:
    """The crossings of each size with the next, where R* + a (T - T_c) L^(1/nu) + b L^-omega is equal."""
    found = {number: crossing for number, crossing in enumerate(crossings) if crossing}
    noise = np.zeros((len(found), len(sizes)))
    for row, (number, crossing) in zip(noise, found.items(), strict=True):
        row[number : number + 2] = crossing.shifts
    small, large = (np.array([sizes[number + step].side for number in found], float) for step in (0, 1))
    return Series(
        f"{ratio.name} crossing",
        [f"{one:.5g}/{other:.5g}" for one, other in zip(small, large, strict=True)],
        np.array([crossing.temperature for crossing in found.values()]),
        noise,
        lambda shift, omega: [(small**-omega - large**-omega) / (large**shift - small**shift)],
    )


def shift_series(name: str, found: dict[float, Any]) -> Series:
    """T(L) = T_c + a L^-shift (1 + b L^-omega), from whatever has a temperature with an error, by side."""
    sides = np.array(list(found), float)
    return Series(
        name,
        [f"{side:.5g}" for side in found],
        np.array([place.temperature for place in found.values()]),
        np.diag([place.temperature_error for place in found.values()]),
        lambda shift, omega: [sides**-shift, sides ** -(shift + omega)],
    )


def peaks_by_side(sizes: list[Size], quantity: str, near: float | None) -> dict[float, Peak]:
    """Each size's peak nearest to a temperature, or without one to the highest peak of the largest size."""
    found = {size.side: peaks for size in sizes if (peaks := size.peaks(quantity))}
    if not found:
        return {}
    centre = near or max(found[max(found)], key=lambda peak: peak.height).temperature
    return {
        side: min(peaks, key=lambda peak: abs(math.log(peak.temperature / centre)))
        for side, peaks in found.items()
    }


def keeps_growing(peaks: dict[float, Peak]) -> bool:
    """Whether the last peak stands above that of about half its size, as it must at a transition."""
    if len(peaks) < 2:
        return False
    *smaller, largest = peaks
    half = min(smaller, key=lambda side: abs(math.log(2 * side / largest)))
    low, high = peaks[half], peaks[largest]
    doubt = 2 * math.hypot(low.height_error, high.height_error)
    return high.height - doubt > low.height * (largest / half) ** _LEAST_GROWTH
