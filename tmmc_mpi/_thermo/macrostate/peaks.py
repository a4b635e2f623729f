"""The maxima of the specific heat or the susceptibility of a run with a macrostate, in any field."""

from collections.abc import Callable

import numpy as np
from scipy.signal import find_peaks

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.estimate import standard_error
from tmmc_mpi._observables.curve import Curve
from tmmc_mpi._thermo.peaks import Peak

_ENERGY_STEPS = 24
_SIGNIFICANCE = 5.0  # standard errors by which a peak must stand above its surroundings
_ZOOMS, _FLAT_TOP = 12, 1e-3  # the relative drop at which three points are close enough for a parabola


def significant_peaks(
    curves: Callable[[Floats], dict[str, Curve]], temperatures: Floats, quantity: str
) -> list[Peak]:
    """The significant peaks among and between these temperatures, the coldest first."""
    if quantity not in curves(temperatures[:1]):
        return []
    for _ in range(2):  # even steps of the energy, so that a narrow peak falls between none
        energy = curves(temperatures)["energy"].value
        if (known := np.isfinite(energy)).sum() < 3:
            return []
        steps = np.linspace(energy[known][0], energy[known][-1], _ENERGY_STEPS)[1:-1]
        temperatures = np.union1d(temperatures, np.interp(steps, energy[known], temperatures[known]))
    curve = curves(temperatures)[quantity]
    temperatures, value, error = (
        each[np.isfinite(curve.value)] for each in (temperatures, curve.value, curve.error)
    )
    places, _ = find_peaks(value, prominence=_SIGNIFICANCE * np.nan_to_num(error))
    found = (_refined(curves, temperatures[[place - 1, place + 1]], quantity) for place in places)
    return list(filter(None, found))


def _refined(curves: Callable[[Floats], dict[str, Curve]], ends: Floats, quantity: str) -> Peak | None:
    for _ in range(_ZOOMS):
        temperatures = np.linspace(ends[0], ends[1], 7)
        curve = curves(temperatures)[quantity]
        best = int(np.clip(np.nan_to_num(curve.value, nan=-np.inf).argmax(), 1, 5))
        near, ends = slice(best - 1, best + 2), temperatures[[best - 1, best + 1]]
        if not np.ptp(curve.value[near]) > _FLAT_TOP * curve.value[best]:
            break
    left, middle, right = (curve.value[near] + np.vstack([np.zeros(3), curve.jackknife[:, near]])).T
    if not (bend := 2 * middle[0] - left[0] - right[0]) > 0:
        return None
    offset = (right - left) / (2 * bend)
    place = temperatures[best] + offset * np.ptp(ends) / 2
    height = middle + offset[0] * (right - left) / 2 - offset[0] ** 2 * bend / 2
    errors = (float(standard_error(each[1:] - each[0])) for each in (place, height))
    return Peak(float(place[0]), next(errors), float(height[0]), next(errors))
