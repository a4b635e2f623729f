"""The limit of a series of temperatures at infinite size, with its statistical and its systematic error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._studies.scaling.fits import least_squares

# The exponent of a correction is seldom known, and on small lattices several corrections act as one.
OMEGA_FACTORS = (0.5, 1.5)


class Series(NamedTuple):
    """Estimates of T_c by size. Those that share a run share a column of `noise`."""

    name: str
    labels: list[str]
    temperature: Floats
    noise: Floats  # by estimate and run: the shift for one standard error of that run
    # The terms that vanish with size, for the exponents of the leading shift and of its correction.
    shifts: Callable[[float, float], list[Floats]]

    @property
    def error(self) -> Floats:
        return np.linalg.norm(self.noise, axis=1)


class Powers(NamedTuple):
    """A transition is shifted by L^-shift (1 + b L^-omega). At a critical point, `shift` is 1 / nu."""

    shift: float
    omega: float
    shift_error: float = 0.0


class Extrapolation(NamedTuple):
    temperature: float
    error: float
    statistical_error: float
    systematic_error: float
    chi_squared: float = math.nan
    degrees_of_freedom: int = 0


def _fit(series: Series, shift: float, omega: float, first: int = 0) -> tuple[float, float, float]:
    """T_c, its error and chi^2, from the estimates from `first` on."""
    design = np.column_stack([np.ones(len(series.labels)), *series.shifts(shift, omega)])[first:]
    root = np.linalg.cholesky(series.noise[first:] @ series.noise[first:].T)
    return least_squares(np.linalg.solve(root, design), np.linalg.solve(root, series.temperature[first:]))


def extrapolate(series: Series, powers: Powers, untested: bool = False) -> Extrapolation | None:
    """The limit, if there is one estimate to spare, since nothing would otherwise test the fit.

    With `untested`, a fit with none to spare is made too. Its whole step from the last estimate is then
    error.
    """
    shift, omega, shift_error = powers
    freedom = len(series.labels) - len(series.shifts(shift, omega)) - 1
    if freedom < (0 if untested else 1):
        return None
    temperature, statistical, misfit = _fit(series, shift, omega)
    statistical *= math.sqrt(max(1, misfit / max(1, freedom)))
    others = [_fit(series, shift, omega * factor)[0] for factor in OMEGA_FACTORS]
    others.append(_fit(series, shift, omega, first=1)[0] if freedom else series.temperature[-1])
    by_shift = _fit(series, shift + shift_error, omega)[0] - temperature
    systematic = math.hypot(max(abs(other - temperature) for other in others), by_shift)
    error = math.hypot(statistical, systematic)
    return Extrapolation(temperature, error, statistical, systematic, misfit, freedom)


def best_of(limits: dict[str, Extrapolation]) -> tuple[str, float, float]:
    """The most precise series, its T_c and its error. They share their runs, so the others only add error."""
    if not limits:
        raise InputError("Too few sizes show the transition within their temperatures. Add larger sizes.")
    name, best = min(limits.items(), key=lambda item: item[1].error)
    unexplained = (abs(other.temperature - best.temperature) - 2 * other.error for other in limits.values())
    return name, best.temperature, max(best.error, *unexplained)
