"""The limit of a series at infinite size, with its statistical and its systematic error."""

import math
from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._studies.scaling.series import Series

OMEGA_FACTORS = (0.5, 1.5)


class Extrapolation(NamedTuple):
    temperature: float
    error: float
    statistical_error: float
    systematic_error: float


def _fit(series: Series, omega: float, first: int = 0) -> tuple[float, float]:
    """T_c and its error, enlarged if the fit is poor, from the estimates from `first` on."""
    design = np.column_stack([np.ones(len(series.labels)), *series.shifts(omega)])[first:]
    root = np.linalg.cholesky(series.noise[first:] @ series.noise[first:].T)
    design, data = np.linalg.solve(root, design), np.linalg.solve(root, series.temperature[first:])
    solver = np.linalg.pinv(design)
    misfit, freedom = np.square(design @ solver @ data - data).sum(), len(data) - design.shape[1]
    scale = math.sqrt(max(1, misfit / freedom)) if freedom else 1
    return float(solver[0] @ data), float(np.linalg.norm(solver[0])) * scale


def extrapolate(series: Series, omega: float) -> Extrapolation | None:
    """None without one estimate to spare, since nothing would then test the fit."""
    if len(series.labels) < len(series.shifts(omega)) + 2:
        return None
    temperature, statistical = _fit(series, omega)
    others = [_fit(series, omega, first=1), *(_fit(series, omega * factor) for factor in OMEGA_FACTORS)]
    systematic = max(abs(other - temperature) for other, _ in others)
    return Extrapolation(temperature, math.hypot(statistical, systematic), statistical, systematic)


def best_of(limits: dict[str, Extrapolation]) -> tuple[str, float, float]:
    """The series share their runs, so they are not averaged. One that disagrees enlarges the error."""
    if not limits:
        raise InputError("Too few sizes show the transition within their temperatures. Add larger sizes.")
    name, best = min(limits.items(), key=lambda item: item[1].error)
    unexplained = (abs(other.temperature - best.temperature) - 2 * other.error for other in limits.values())
    return name, best.temperature, max(best.error, *unexplained)
