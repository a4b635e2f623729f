"""Averages over spin-glass samples, by size.

    python tools/disorder_average.py glass-*.h5
    python tools/disorder_average.py glass-*.h5 --temperatures 0.2:3:0.1

The first prints the ground-state energy per spin and extrapolates it in 1 / N. The second prints the
thermodynamics as CSV. Disorder is quenched, so it is ln Z and its derivatives that are averaged, never n(E).
The errors are from the scatter of the samples, which includes each run's own noise.
"""

import math
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from numpy.typing import ArrayLike, NDArray

import tmmc_mpi

Floats = NDArray[np.float64]

QUANTITIES = ("energy", "specific_heat", "free_energy", "entropy")
ENSEMBLE_SETTINGS = ("model", "lattice", "boundary", "coupling", "sign")
FEWEST_ARRIVALS = 3  # at the lowest level, for it to pass as the ground state
FEWEST_SAMPLES_TO_FIT = 8  # fewer would give a size a weight by luck


class Refusal(click.ClickException):
    exit_code = 2


class Sample(NamedTuple):
    """What is kept of a run, so that thousands fit in memory."""

    ground_energy: float
    thermodynamics: Floats  # by quantity and temperature


def load_samples(files: Sequence[Path], temperatures: str | None) -> tuple[dict[int, list[Sample]], Floats]:
    """By number of sites, with the temperatures as numbers."""
    samples: dict[int, list[Sample]] = {}
    seen: dict[tuple, Path] = {}
    ensembles, grid = set(), np.zeros(0)
    for file in files:
        result = tmmc_mpi.load(file)
        job = tomllib.loads(result.job)
        check_sample(file, result, job)
        sides = sorted(map(int, job.get("size", "1").split("x")))
        ensembles.add((*map(job.get, ENSEMBLE_SETTINGS), *(side / sides[0] for side in sides)))
        if len(ensembles) > 1:
            raise Refusal(f"{file} differs from {files[0]} in model, lattice or shape. Give one ensemble.")
        identity = job.get("size"), job.get("disorder-seed", 0), job.get("couplings")
        if identity in seen:
            raise Refusal(f"{seen[identity]} and {file} are one sample. Pool them first with `tmmc merge`.")
        seen[identity] = file
        curves = np.zeros((len(QUANTITIES), 0))
        if temperatures:
            table = result.thermodynamics(temperatures)
            grid = table.temperature
            curves = np.array([table.get(name, np.nan * grid) for name in QUANTITIES])
        samples.setdefault(result.sites, []).append(Sample(result.lowest_energy / result.sites, curves))
    for sites, group in samples.items():
        if len(group) < 2:
            raise Refusal(f"There is one sample of {sites} sites, and an error needs two. Run more.")
    return dict(sorted(samples.items())), grid


def check_sample(file: Path, result: tmmc_mpi.Result, job: dict) -> None:
    if job.get("model") != "spin-glass" and "couplings" not in job:
        raise Refusal(f"{file} has no disorder. Give runs of --model spin-glass, or of --couplings.")
    if result.status != "finished":
        raise Refusal(
            f"{file} is {result.status}. Finish it: leaving out the hard samples would bias the average."
        )
    if math.isfinite(job.get("energy-range", [-math.inf])[0]):
        raise Refusal(f"{file} stops short of the ground state. Run it without a lower end of the range.")
    doubts = result.warnings
    if (arrivals := result.lowest_energy_arrivals) < FEWEST_ARRIVALS:
        doubts.append(
            f"Its lowest level was reached {arrivals} time(s), so a lower may exist. Raise --sweeps."
        )
    for text in doubts:
        click.echo(f"Warning: {file}: {text}", err=True)


def mean_and_error(values: ArrayLike) -> tuple[Floats, Floats]:
    array = np.asarray(values)
    with np.errstate(invalid="ignore"):  # the free energy at infinite temperature
        return array.mean(axis=0), array.std(axis=0, ddof=1) / math.sqrt(len(array))


def print_ground_states(samples: dict[int, list[Sample]], exponent: float) -> None:
    click.echo("   sites  samples  ground-state energy per spin")
    points = []
    for sites, group in samples.items():
        mean, error = mean_and_error([sample.ground_energy for sample in group])
        click.echo(f"{sites:>8}  {len(group):>7}  {mean:.5f} +- {error:.5f}")
        if len(group) >= FEWEST_SAMPLES_TO_FIT and error > 1e-12:
            points.append((sites**-exponent, mean, error))
    if len(points) < 3:
        click.echo(f"Extrapolating needs three sizes of {FEWEST_SAMPLES_TO_FIT} samples or more.", err=True)
        return
    x, y, errors = np.array(points).T
    line, covariance = np.polyfit(x, y, 1, w=1 / errors, cov="unscaled")
    misfit = np.square((np.polyval(line, x) - y) / errors).sum() / (len(x) - 2)
    limit_error = math.sqrt(covariance[1, 1] * max(1, misfit))
    click.echo(f"infinity           {line[1]:.5f} +- {limit_error:.5f}  (chi^2 per degree {misfit:.2g})")


def print_thermodynamics(samples: dict[int, list[Sample]], temperatures: Floats) -> None:
    names = (name + suffix for name in QUANTITIES for suffix in ("", "_error"))
    click.echo(",".join(["sites", "samples", "temperature", *names]))
    for sites, group in samples.items():
        mean, error = mean_and_error([sample.thermodynamics for sample in group])
        supported = np.isfinite(mean[0])
        if not supported.all():
            click.echo(
                f"Warning: at {sites} sites, {(~supported).sum()} temperatures are left out, which some "
                "sample does not support. `tmmc thermo` on the samples names the cure.",
                err=True,
            )
        columns = np.stack([mean, error], axis=1).reshape(-1, len(temperatures))
        for row in np.vstack([temperatures, columns]).T[supported].tolist():
            click.echo(",".join(map(str, [sites, len(group), *row])))


@click.command(help=(__doc__ or "").replace("\n\n    ", "\n\n\b\n    "))
@click.argument("files", type=Path, nargs=-1, required=True)
@click.option("--temperatures", metavar="LIST", help="Print thermodynamics at 0.2:3:0.1 or 0.5,1.")
@click.option(
    "--exponent",
    type=click.FloatRange(0.01, 10),
    default=1.0,
    help="Extrapolate in N^-exponent. Default: 1, for periodic lattices; open faces give 1 / dimension.",
)
def main(files: list[Path], temperatures: str | None, exponent: float) -> None:
    samples, grid = load_samples(files, temperatures)
    if temperatures:
        print_thermodynamics(samples, grid)
    else:
        print_ground_states(samples, exponent)


if __name__ == "__main__":
    try:
        main()
    except tmmc_mpi.InputError as refused:
        click.echo(f"Error: {refused}", err=True)
        sys.exit(2)
