"""The transition temperature of the infinite lattice, from runs of one model at several sizes.

    python tools/finite_size_scaling.py ising-size*.h5
    python tools/finite_size_scaling.py potts-size*.h5 --first-order

Each estimate T(L) is fitted as T_c plus a leading shift plus one correction. The error of T_c has a
statistical part, and a systematic part: how far T_c moves when the smallest size is dropped or the
correction's exponent is changed.
"""

import json
import math
import sys
import tomllib
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from numpy.typing import NDArray

import tmmc_mpi

Floats = NDArray[np.float64]

# nu, and the exponent of the leading correction. In two dimensions that is the background of <m^2>.
ISING_EXPONENTS = {2: (1.0, 1.75), 3: (0.63, 0.83)}
FEWEST_SIZES = 4
OMEGA_FACTORS = (0.5, 1.5)
MODEL_SETTINGS = ("model", "lattice", "boundary", "states", "coupling")


class Refusal(click.ClickException):
    exit_code = 2


class Run(NamedTuple):
    side: int
    sides: tuple[int, ...]
    result: tmmc_mpi.Result


class Series(NamedTuple):
    """Estimates of T_c by size. Those that share a run share a column of `noise`."""

    name: str
    labels: list[str]
    temperature: Floats
    noise: Floats  # by estimate and run: the shift for one standard error of that run
    shifts: Callable[[float], list[Floats]]  # the terms that vanish with size, for a correction exponent


class Extrapolation(NamedTuple):
    temperature: float
    error: float
    statistical_error: float
    systematic_error: float


def load_runs(files: Sequence[Path]) -> list[Run]:
    """By size."""
    runs, kinds = [], set()
    for file in files:
        result = tmmc_mpi.load(file)
        job = tomllib.loads(result.job)
        if "size" not in job or job["model"] == "spin-glass":
            raise Refusal(f"{file} holds one disordered sample; give runs of a pure model on a lattice.")
        if not len(result.energy) or np.isnan(result.ln_dos_error).any():
            raise Refusal(f"{file} has no error bars yet. Run it for longer, or leave it out.")
        unfinished = ["The run has not finished."] if result.status in ("running", "stopped") else []
        for text in unfinished + result.warnings:
            click.echo(f"Warning: {file}: {text}", err=True)
        sides = tuple(sorted(map(int, job["size"].split("x"))))
        kinds.add((*map(job.get, MODEL_SETTINGS), *(side / sides[0] for side in sides)))
        runs.append(Run(sides[0], sides, result))
    if len(kinds) > 1:
        raise Refusal("These runs differ in more than their size. Give one model, lattice and shape.")
    if len({run.side for run in runs}) < len(runs):
        raise Refusal("Two files have the same size. Pool them first with `tmmc merge`.")
    if len(runs) < FEWEST_SIZES:
        raise Refusal(f"An extrapolation with an error needs at least {FEWEST_SIZES} sizes; give more files.")
    return sorted(runs, key=lambda run: run.side)


def exponents(run: Run, nu: float | None, omega: float | None) -> tuple[float, float]:
    job = tomllib.loads(run.result.job)
    is_ising = job["model"] == "ising" or job.get("states") == 2
    if is_ising and len(run.sides) in ISING_EXPONENTS:
        known_nu, known_omega = ISING_EXPONENTS[len(run.sides)]
        return nu or known_nu, omega or known_omega
    if not nu:
        raise Refusal(f"The exponents of {run.result.model} are not built in. Give --nu, or --first-order.")
    return nu, omega or 1.0


def binder_crossing(small: Run, large: Run) -> tuple[float, float, float] | None:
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


def crossing_series(runs: list[Run], nu: float) -> Series:
    """From U = U* + a (T - T_c) L^(1/nu) + b L^-omega, equal for two sizes."""
    found = {
        number: crossing for number, pair in enumerate(pairwise(runs)) if (crossing := binder_crossing(*pair))
    }
    noise = np.zeros((len(found), len(runs)))
    for row, (number, (_, *shifts)) in zip(noise, found.items(), strict=True):
        row[number : number + 2] = shifts
    small, large = (np.array([runs[number + step].side for number in found], float) for step in (0, 1))
    return Series(
        "Binder crossing",
        [f"{one:g}/{other:g}" for one, other in zip(small, large, strict=True)],
        np.array([crossing[0] for crossing in found.values()]),
        noise,
        lambda omega: [(small**-omega - large**-omega) / (large ** (1 / nu) - small ** (1 / nu))],
    )


def shift_series(name: str, runs: list[Run], locate: Callable, exponent: float) -> Series:
    """T(L) = T_c + a L^-exponent (1 + b L^-omega)."""
    found = {run.side: place for run in runs if (place := locate(run.result))}
    sides = np.array(list(found), float)
    return Series(
        name,
        [str(side) for side in found],
        np.array([place.temperature for place in found.values()]),
        np.diag([place.temperature_error for place in found.values()]),
        lambda omega: [sides**-exponent, sides ** -(exponent + omega)],
    )


def fit(series: Series, omega: float, first: int = 0) -> tuple[float, float]:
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
    temperature, statistical = fit(series, omega)
    others = [fit(series, omega, first=1), *(fit(series, omega * factor) for factor in OMEGA_FACTORS)]
    systematic = max(abs(other - temperature) for other, _ in others)
    return Extrapolation(temperature, math.hypot(statistical, systematic), statistical, systematic)


def all_series(
    runs: list[Run], first_order: bool, nu: float | None, omega: float | None
) -> tuple[list, float]:
    """With the exponent of their corrections."""
    if first_order:
        # Rounding is of order 1 / N on a torus. Open faces shift the transition by more.
        periodic = tomllib.loads(runs[0].result.job).get("boundary") != "open"
        exponent = float(len(runs[0].sides) if periodic else 1)
        omega = omega or exponent
        own = shift_series("equal heights", runs, tmmc_mpi.Result.coexistence, exponent)
        if not own.labels:
            raise Refusal("No size has a double peak in P(E). Run larger sizes, or leave out --first-order.")
    else:
        nu, omega = exponents(runs[0], nu, omega)
        exponent, own = 1 / nu, crossing_series(runs, nu)
    heat = shift_series("specific-heat peak", runs, tmmc_mpi.Result.peak, exponent)
    chi = shift_series("susceptibility peak", runs, lambda result: result.peak("susceptibility"), exponent)
    return [own, heat, chi], omega


def with_error(value: float, error: float) -> str:
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{places}f} +- {error:.{places}f}"


def print_series(series: Series, limit: Extrapolation | None) -> None:
    click.echo(series.name)
    errors = np.linalg.norm(series.noise, axis=1) if series.labels else []
    for label, temperature, error in zip(series.labels, series.temperature, errors, strict=True):
        click.echo(f"  L = {label:<9} {with_error(temperature, error)}")
    if limit:
        parts = f"statistical {limit.statistical_error:.2g}, systematic {limit.systematic_error:.2g}"
        click.echo(f"  L = infinity  {with_error(limit.temperature, limit.error)}  ({parts})")
    else:
        click.echo("  too few sizes to extrapolate")


def best_of(limits: dict[str, Extrapolation]) -> tuple[str, float, float]:
    """The series share their runs, so they are not averaged. One that disagrees enlarges the error."""
    if not limits:
        raise Refusal("Too few sizes show the transition within their temperatures. Add larger sizes.")
    name, best = min(limits.items(), key=lambda item: item[1].error)
    unexplained = (abs(other.temperature - best.temperature) - 2 * other.error for other in limits.values())
    return name, best.temperature, max(best.error, *unexplained)


POSITIVE = click.FloatRange(0.01, 10)


@click.command(help=(__doc__ or "").replace("\n\n    ", "\n\n\b\n    "))
@click.argument("files", type=Path, nargs=-1, required=True)
@click.option("--first-order", is_flag=True, help="Extrapolate equal heights and peaks in 1 / N.")
@click.option("--nu", type=POSITIVE, help="The correlation-length exponent. Built in for Ising models.")
@click.option("--omega", type=POSITIVE, help="The exponent of the correction to scaling.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
def main(files: list[Path], first_order: bool, nu: float | None, omega: float | None, as_json: bool) -> None:
    if first_order and nu:
        raise Refusal("A first-order transition has no exponent nu; leave out --nu.")
    every, omega = all_series(load_runs(files), first_order, nu, omega)
    limits = {series.name: limit for series in every if (limit := extrapolate(series, omega))}
    name, temperature, error = best_of(limits)
    if as_json:
        by_series = {name: limit._asdict() for name, limit in limits.items()}
        click.echo(
            json.dumps({"temperature": temperature, "error": error, "by": name, **by_series}, indent=2)
        )
        return
    for series in every:
        print_series(series, limits.get(series.name))
    click.echo(f"T_c = {with_error(temperature, error)}, by the {name}")


if __name__ == "__main__":
    try:
        main()
    except tmmc_mpi.InputError as refused:
        click.echo(f"Error: {refused}", err=True)
        sys.exit(2)
