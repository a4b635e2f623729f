"""Critical points, beside Wolff's method in C. The two run at once, on a core each."""

import resource
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

import tmmc_mpi
from tmmc_mpi import exact

from .baseline import compiled
from .runs import launch, print_header, print_row, quietly, timed_run, warm_up

QUANTITIES = {"specific_heat": "C", "susceptibility": "chi", "binder_cumulant": "U"}
_HALF_RANGE = 0.002  # of the critical temperature
_ONSAGER = 2 / np.log(1 + np.sqrt(2))


class CriticalPoint(NamedTuple):
    model: str
    components: int
    dimension: int
    side: int
    temperature: float
    sweeps_per_second: float  # roughly, so that both programs take about as long

    def settings(self) -> dict[str, Any]:
        low, high = (self.temperature * (1 + sign * _HALF_RANGE) for sign in (-1, 1))
        size = "x".join([str(self.side)] * self.dimension)
        return {"model": self.model, "size": size, "temperature_range": f"{low}:{high}"}


POINTS = {
    "square": CriticalPoint("ising", 1, 2, 192, 2.269185, 5e5),
    "cubic": CriticalPoint("ising", 1, 3, 40, 4.511523, 3.2e5),
    "xy": CriticalPoint("xy", 2, 3, 20, 2.201844, 2.4e4),
    "heisenberg": CriticalPoint("heisenberg", 3, 3, 20, 1.4430, 2.4e4),
}


class Runs(NamedTuple):
    """One program's results, by seed and quantity."""

    value: np.ndarray
    error: np.ndarray
    seconds: float  # of one run

    @property
    def quoted(self) -> np.ndarray:
        return np.mean(self.error**2, axis=0)

    @property
    def scatter(self) -> np.ndarray:
        return self.value.var(axis=0, ddof=1) if len(self.value) > 1 else np.full(len(QUANTITIES), np.nan)


def run_both(point: CriticalPoint, seconds: float, seeds: int, file: Path) -> tuple[Runs, Runs, int]:
    """Our runs, Wolff's, and how many of ours had a warning."""
    settings, ours, theirs, spent, warned = point.settings(), [], [], [], 0
    warm_up(**settings)
    for seed in range(1, seeds + 1):
        words = map(str, (compiled("wolff")[0], *point[1:5], seconds, seed))
        with subprocess.Popen(list(words), stdout=subprocess.PIPE, text=True) as wolff, quietly():
            sweeps = seconds * point.sweeps_per_second
            result, cpu = timed_run(**settings, sweeps=sweeps, seed=seed, output=file, overwrite=True)
            theirs.append(np.array(wolff.communicate()[0].split(), float).reshape(-1, 2).T)
        table = result.thermodynamics([point.temperature])
        ours.append([[table[name + suffix][0] for name in QUANTITIES] for suffix in ("", "_error")])
        spent.append(cpu)
        warned += bool(result.warnings)
    our_values, their_values = (np.transpose(each, (1, 0, 2)) for each in (ours, theirs))
    return (
        Runs(our_values[0], our_values[1], float(np.mean(spent))),
        Runs(their_values[0], their_values[1], seconds),
        warned,
    )


def _each(values: np.ndarray) -> str:
    return ", ".join(f"{value:.3g}" for value in values)


def _geometric_mean(values: np.ndarray) -> float:
    return float(np.exp(np.log(values).mean()))


def print_gains(names: Iterable[str], seconds: float, seeds: int) -> None:
    """The first gain is from the scatter between seeds, and the last from the errors that runs quote."""
    each, ratios = f"({', '.join(QUANTITIES.values())})", []
    print_header("problem", "gain", each, "scatter / quoted", "z between", "warned", "quoted gain", each)
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            ours, theirs, warned = run_both(POINTS[name], seconds, seeds, Path(folder, "run.h5"))
            time = theirs.seconds / ours.seconds
            gains, quoted_gains = time * theirs.scatter / ours.scatter, time * theirs.quoted / ours.quoted
            difference = ours.value.mean(axis=0) - theirs.value.mean(axis=0)
            ratios.append(ours.scatter / ours.quoted)
            print_row(
                name,
                _geometric_mean(gains),
                _each(gains),
                _each(np.sqrt(ratios[-1])),
                _each(difference / np.sqrt((ours.quoted + theirs.quoted) / seeds)),
                f"{warned} of {seeds}",
                _geometric_mean(quoted_gains),
                _each(quoted_gains),
            )
    if seeds > 1:
        doubt = (2 * len(ratios) * (seeds - 1)) ** -0.5
        print(
            f"\nScatter / quoted over all {each}: {_each(np.sqrt(np.mean(ratios, axis=0)))}, +- {doubt:.2f}"
        )


def print_large_lattice(side: int, seconds: float) -> None:
    """The specific heat of the square lattice at T_c on two ranks, beside Kaufman's."""
    flags = ["--size", side, "--temperature-range", "2.265:2.275", "--sweeps", "inf", "--seed", 1]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "run.h5")
        launch(2, file, *flags, "--walltime", f"{seconds}s")
        memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
        result, size = tmmc_mpi.load(file), file.stat().st_size / 2**20
        table, spent = result.thermodynamics([_ONSAGER]), result.progress()["seconds"]
    truth = exact.ising_square_thermodynamics(side, side, [_ONSAGER])["specific_heat"][0]
    print_header(
        "side", "C", "error", "exact", "stage 1's share", "largest rank, GiB", "file, MiB", "warnings"
    )
    heat = (f"{value:.4f}" for value in (table["specific_heat"][0], table["specific_heat_error"][0], truth))
    print_row(side, *heat, float(spent["explore"] / spent["cpu"]), memory, size, result.warnings or "none")


@click.command()
@click.option("--problem", "names", multiple=True, default=list(POINTS), type=click.Choice(list(POINTS)))
@click.option("--seeds", default=24, show_default=True, type=click.IntRange(1))
@click.option("--seconds", default=3.0, show_default=True, type=click.FloatRange(0.1), help="Of a run.")
@click.option("--large", type=click.IntRange(64, 1024), help="Instead, one square lattice of this side.")
def main(names: tuple[str, ...], seeds: int, seconds: float, large: int | None) -> None:
    """Accuracy per CPU second at four critical points, over that of Wolff's method."""
    if large:
        print_large_lattice(large, seconds)
    else:
        print_gains(names, seconds, seeds)
