"""The problems that people bring, beside parallel tempering in C. The two run at once, on a core each."""

import itertools
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path
from subprocess import PIPE
from typing import Any, NamedTuple

import numpy as np
import problems

import tmmc_mpi

from .baseline import compiled
from .runs import launch, print_header, print_row, quietly, seconds_per_move, timed_run, warm_up


class Problem(NamedTuple):
    coldest: float
    hottest: float
    temperatures: int
    components: int = 1
    model: tuple[tuple[str, str], ...] = ()  # the settings of a built-in model that is the same


PROBLEMS = {
    "field": Problem(1.5, 5, 24),
    "j1j2": Problem(0.6, 3, 24),
    "gaussian": Problem(0.5, 3, 16),
    "random-field": Problem(2, 6, 24),
    "mean-field": Problem(0.4, 2, 12),
    "xy": Problem(0.3, 2, 32, 2, (("model", "xy"), ("size", "32x32"))),
    "heisenberg": Problem(0.5, 3, 32, 3, (("model", "heisenberg"), ("size", "10x10x10"))),
}


class Pair(NamedTuple):
    """One seed of both programs."""

    result: tmmc_mpi.Result
    seconds: float
    their_heat: np.ndarray
    their_lowest: float


def _settings(problem: Problem, file: Path) -> dict[str, Any]:
    model = dict(problem.model) or {"couplings": str(file), "sign": "plus"}
    return model | {"temperature_range": f"{problem.coldest}:{problem.hottest}"}


def run_both(problem: Problem, file: Path, seconds: float, seed: int) -> Pair:
    settings = _settings(problem, file)
    if seed == 1:
        warm_up(**settings)
    words = (compiled("tempering")[0], file, problem.components, *problem[:3], seconds, seed)
    with subprocess.Popen(list(map(str, words)), stdout=PIPE, stderr=PIPE, text=True) as theirs:
        length = {"sweeps": "inf", "walltime": f"{seconds}s"}
        with quietly():
            ours = timed_run(**settings, **length, seed=seed, output=file.with_suffix(".h5"), overwrite=True)
        table, report = theirs.communicate()
    return Pair(*ours, np.loadtxt(table.splitlines())[:, 2], float(report.split()[1]))


def score(problem: Problem, file: Path, seconds: float, seeds: int) -> dict[str, float]:
    temperatures, rows = np.geomspace(*problem[:3]), []
    for seed in range(1, seeds + 1):
        pair = run_both(problem, file, seconds, seed)
        table = pair.result.thermodynamics(temperatures)
        rows.append(
            (
                table.specific_heat,
                table.specific_heat_error,
                pair.their_heat,
                pair.seconds,
                seconds_per_move(pair.result),
            )
        )
    heat, error, theirs, spent, move_seconds = map(np.array, zip(*rows, strict=True))
    variance, their_variance = heat.var(axis=0, ddof=1), theirs.var(axis=0, ddof=1)
    squared, their_squared = (np.mean(each / heat.mean(axis=0) ** 2) for each in (variance, their_variance))
    z = (heat.mean(axis=0) - theirs.mean(axis=0)) / np.sqrt((variance + their_variance) / seeds)
    return {
        "given": np.isfinite(heat).mean(),
        "ns a move": 1e9 * move_seconds.mean(),
        "error, %": 100 * np.sqrt(squared),
        "tempering's, %": 100 * np.sqrt(their_squared),
        "rms z between": np.sqrt(np.mean(z**2)),
        "scatter / quoted": np.sqrt(np.mean(variance / np.mean(error**2, axis=0))),
        "gain": their_squared * seconds / (squared * spent.mean()),
    }


def print_gains(names: Iterable[str], seconds: float, seeds: int) -> None:
    gains: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            found = score(
                PROBLEMS[name], problems.write(problems.problems()[name], Path(folder, name)), seconds, seeds
            )
            if not gains:
                print_header("problem", *found)
            print_row(name, *map(float, found.values()))
            gains.append(found["gain"])
    print(f"\nGeometric mean of the gains: {np.exp(np.log(gains).mean()):.3g}")


def print_ranks(name: str, seconds: float, seeds: int) -> None:
    """By the runs' own error bars, which `print_gains` compares with the scatter."""
    problem = PROBLEMS[name]
    costs: dict[int, list[float]] = {1: [], 2: []}
    with tempfile.TemporaryDirectory() as folder:
        file, output = problems.write(problems.problems()[name], Path(folder, name)), Path(folder, "run.h5")
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in _settings(problem, file).items()]
        launch(1, output, *flags, "--stage1-sweeps=1", "--sweeps=1")
        for seed, (ranks, own) in itertools.product(range(seeds), costs.items()):
            _, elapsed = launch(
                ranks, output, *flags, "--sweeps=inf", f"--walltime={seconds}s", "--seed", seed
            )
            table = tmmc_mpi.load(output).thermodynamics(np.geomspace(*problem[:3]))
            own.append(np.mean((table.specific_heat_error / table.specific_heat) ** 2) * elapsed)
    one, two = (float(np.mean(own)) for own in costs.values())
    print_header("problem", "error^2 x seconds, 1 rank", "2 ranks", "ratio")
    print_row(name, one, two, one / two)


def print_lowest(seconds: float, seeds: int) -> None:
    """The lowest energies of 8x8x8 Gaussian glasses."""
    print_header("sample", "lowest found", "its configuration's", "tempering's")
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(1, seeds + 1):
            rows = problems.gaussian(problems.cubic(8), 1, np.random.default_rng(seed))
            pair = run_both(PROBLEMS["gaussian"], problems.write(rows, Path(folder, "glass")), seconds, seed)
            spins = pair.result.lowest_configuration
            assert spins is not None
            recomputed = sum(weight * spins[i] * spins[j] for i, j, weight in rows)
            print_row(
                seed,
                *(f"{energy:.4f}" for energy in (pair.result.lowest_energy, recomputed, pair.their_lowest)),
            )
