"""The maximum of a thermodynamic quantity, with errors."""

from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.estimate import standard_error
from tmmc_mpi._thermo.states import States
from tmmc_mpi._thermo.temperatures import scan
from tmmc_mpi._thermo.thermodynamics import curves

PEAKED = ("specific_heat", "susceptibility")

_GRID = 13
_ZOOMS = 12
_FLAT_TOP = 1e-5  # the relative drop at which three points are close enough for a parabola


class Peak(NamedTuple):
    """The `temperature` and the `height` of a maximum, each with its `_error`.

    The temperature is in units of the couplings, or in kelvin for a model in eV. The height is per site.
    """

    temperature: float
    temperature_error: float
    height: float
    height_error: float


def find_peak(states: States, quantity: str) -> Peak | None:
    """None if the largest value lies at the edge of the supported temperatures."""
    thermal = quantity == "specific_heat"
    if not (thermal or states.has_order_parameter):
        return None
    temperatures = scan(states).temperature
    for _ in range(_ZOOMS):
        curve = curves(states, temperatures, energy_alone=thermal)[quantity]
        best = int(np.nan_to_num(curve.value, nan=-np.inf).argmax())
        near = slice(best - 1, best + 2)
        if not 0 < best < len(temperatures) - 1 or np.isnan(curve.value[near]).any():
            return None
        left, middle, right = curve.value[near]
        before, after = np.diff(temperatures[near])
        even = abs(after - before) < 1e-6 * before
        if even and middle - min(left, right) < _FLAT_TOP * middle:
            break
        temperatures = temperatures[best] + max(before, after) * np.linspace(-1, 1, _GRID)
    else:
        return None
    step, bend = temperatures[best + 1] - temperatures[best], 2 * middle - left - right
    if bend <= 0:
        return None
    offset = (right - left) / (2 * bend)
    below, at, above = curve.jackknife[:, near].T
    moved = step * ((above - below) / 2 - offset * (2 * at - below - above)) / bend
    return Peak(
        float(temperatures[best] + offset * step),
        float(standard_error(moved)),
        float(middle + offset * (right - left) / 4),
        float(standard_error(at + offset * (above - below) / 2)),
    )
