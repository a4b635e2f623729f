"""Estimates of T_c at each size, and the way in which they approach the infinite lattice's."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._report.analysis import Analysis
from tmmc_mpi._studies.families import couplings
from tmmc_mpi._studies.scaling.sizes import Run

# nu, and the exponent of the leading correction. In two dimensions that is the background of <m^2>.
ISING_EXPONENTS = {2: (1.0, 1.75), 3: (0.63, 0.83)}


class Series(NamedTuple):
    """Estimates of T_c by size. Those that share a run share a column of `noise`."""

    name: str
    labels: list[str]
    temperature: Floats
    noise: Floats  # by estimate and run: the shift for one standard error of that run
    shifts: Callable[[float], list[Floats]]  # the terms that vanish with size, for a correction exponent

    @property
    def error(self) -> Floats:
        return np.linalg.norm(self.noise, axis=1)


def continuous_series(runs: list[Run], nu: float | None, omega: float | None) -> tuple[list[Series], float]:
    """With the exponent of their corrections."""
    nu, omega = _exponents(runs[0], nu, omega)
    return [_crossing_series(runs, nu), *_peak_series(runs, 1 / nu)], omega


def first_order_series(runs: list[Run], omega: float | None) -> tuple[list[Series], float]:
    """With the exponent of their corrections."""
    # Rounding is of order 1 / N on a torus. Open faces shift the transition by more.
    exponent = float(runs[0].dimension if runs[0].result._record.job.periodic else 1)
    heights = shift_series("equal heights", runs, Analysis.coexistence, exponent)
    if not heights.labels:
        raise InputError("No size has a double peak in P(E). Run larger sizes, or leave out --first-order.")
    return [heights, *_peak_series(runs, exponent)], omega or exponent


def _exponents(run: Run, nu: float | None, omega: float | None) -> tuple[float, float]:
    record = run.result._record
    two_states = record.job.on_lattice and (record.job.model == "ising" or record.job.states == 2)
    # Shells that compete may order in stripes, with other exponents.
    competing = len(shells := couplings(record)) > 1 and min(shells) < 0
    if two_states and not competing and run.dimension in ISING_EXPONENTS:
        known_nu, known_omega = ISING_EXPONENTS[run.dimension]
        return nu or known_nu, omega or known_omega
    if not nu:
        raise InputError(
            f"The exponents of {run.result.model} are not built in. Give --nu, or --first-order."
        )
    return nu, omega or 1.0


def _peak_series(runs: list[Run], exponent: float) -> list[Series]:
    return [
        shift_series("specific-heat peak", runs, Analysis.peak, exponent),
        shift_series("susceptibility peak", runs, lambda result: result.peak("susceptibility"), exponent),
    ]


def _binder_crossing(small: Run, large: Run) -> tuple[float, float, float] | None:
    """The temperature, and its shift for one standard error of each run."""
    peaks = [run.result.peak("susceptibility") for run in (small, large)]
    if not (peaks[0] and peaks[1]):
        return None
    # Far below T_c both cumulants are 2/3, and cross by noise. So the search goes down from the peaks.
    start = max(peaks[0].temperature, peaks[1].temperature)
    low, high = 0.7 * start, 1.02 * start
    for _ in range(2):
        grid = np.linspace(low, high, 100)
        first, second = (run.result.thermodynamics(grid) for run in (small, large))
        gap = second.binder_cumulant - first.binder_cumulant
        if not len(falls := np.flatnonzero((gap[:-1] > 0) & (gap[1:] <= 0))):
            return None
        place = falls[-1]
        low, high = grid[place : place + 2]
    slope = (gap[place + 1] - gap[place]) / (high - low)
    errors = first.binder_cumulant_error[place], second.binder_cumulant_error[place]
    return low - gap[place] / slope, errors[0] / slope, -errors[1] / slope


def _crossing_series(runs: list[Run], nu: float) -> Series:
    """From U = U* + a (T - T_c) L^(1/nu) + b L^-omega, equal for two sizes."""
    found = {
        number: crossing
        for number, pair in enumerate(pairwise(runs))
        if (crossing := _binder_crossing(*pair))
    }
    noise = np.zeros((len(found), len(runs)))
    for row, (number, (_, *shifts)) in zip(noise, found.items(), strict=True):
        row[number : number + 2] = shifts
    small, large = (np.array([runs[number + step].side for number in found], float) for step in (0, 1))
    return Series(
        "Binder crossing",
        [f"{one:.5g}/{other:.5g}" for one, other in zip(small, large, strict=True)],
        np.array([crossing[0] for crossing in found.values()]),
        noise,
        lambda omega: [(small**-omega - large**-omega) / (large ** (1 / nu) - small ** (1 / nu))],
    )


def shift_series(name: str, runs: list[Run], locate: Callable[[Analysis], Any], exponent: float) -> Series:
    """T(L) = T_c + a L^-exponent (1 + b L^-omega)."""
    found = {run.side: place for run in runs if (place := locate(run.result))}
    sides = np.array(list(found), float)
    return Series(
        name,
        [f"{side:.5g}" for side in found],
        np.array([place.temperature for place in found.values()]),
        np.diag([place.temperature_error for place in found.values()]),
        lambda omega: [sides**-exponent, sides ** -(exponent + omega)],
    )
