"""Studies of the cubic +-J glass: the time of a move beside peapods', and the search for its transition.

tools/benchmark.py glasses moves --peapods /path/to/a/python/that/has/it
tools/benchmark.py glasses transition
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import combinations
from pathlib import Path
from typing import Any

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy starts threads, whose time would be counted

import click
import numpy as np

import tmmc_mpi

_STUDY = {"model": "spin-glass", "lattice": "cubic", "measure": "overlap", "temperature_range": "1:1.6"}
_SIDES = (4, 6, 8)
_OUR_MOVES, _PEAPODS_MOVES = 1e11, 1e8  # a few seconds of each
# Two replicas at 12 temperatures, with exchanges after every sweep, on one thread.
_PEAPODS = """
import sys, time
import numpy as np
from peapods import Ising
side, sweeps = map(int, sys.argv[1:])
model = Ising((side,) * 3, "bimodal", np.linspace(1, 1.6, 12), n_replicas=2, n_disorder=2)
started = time.process_time()
model.sample(sweeps, pt_interval=1, warmup_ratio=0.5, sequential=True)
print((time.process_time() - started) / (sweeps * 12 * 2 * 2 * side**3))
"""


@click.group(help=__doc__)
def main() -> None:
    pass


def seconds_per_move(side: int, moves: float, samples: int, disorder: str = "bimodal") -> float:
    """CPU time of a whole study, from drawing its samples to its result, over all its attempted flips."""
    settings: dict[str, Any] = _STUDY | {"size": side, "disorder": disorder, "quiet": True, "seed": 1}
    tmmc_mpi.run(**settings | {"samples": 16, "size": 3, "temperature_range": "5:6"})  # compiles
    started = time.process_time()
    result = tmmc_mpi.run(samples=samples, sweeps=moves / (2 * samples * side**3), **settings)
    return (time.process_time() - started) / (result.progress()["all_sweeps_done"] * result.sites)


def peapods_seconds_per_move(python: str, side: int, moves: float) -> float:
    words = [python, "-c", _PEAPODS, str(side), str(max(10, int(moves / (48 * side**3))))]
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | {"RAYON_NUM_THREADS": "1"})
    if done.returncode:
        raise SystemExit(f"{python} could not run peapods; `pip install peapods` there.\n{done.stderr}")
    return float(done.stdout)


@main.command()
@click.option("--peapods", metavar="PYTHON", help="An interpreter that can import peapods.")
@click.option("--length", default=1.0, type=click.FloatRange(0, min_open=True), help="Scales every run.")
def moves(peapods: str | None, length: float) -> None:
    """Nanoseconds for a move, with all measurements, on one core."""
    print("| L | +-J | Gaussian | peapods, +-J | ratio |\n| --- | --- | --- | --- | --- |")
    for side in _SIDES:
        bits = seconds_per_move(side, length * _OUR_MOVES, 1024)
        floats = seconds_per_move(side, length * _OUR_MOVES / 20, 64, "gaussian")
        theirs = peapods_seconds_per_move(peapods, side, length * _PEAPODS_MOVES) if peapods else np.nan
        print(
            f"| {side} | {bits * 1e9:.3g} | {floats * 1e9:.3g} | {theirs * 1e9:.3g} | {theirs / bits:.0f} |"
        )


@main.command()
@click.option("--samples", default=2000, show_default=True, type=click.IntRange(16))
@click.option("--ranks", default=2, show_default=True, type=click.IntRange(1))
@click.option("--keep", type=Path, metavar="FOLDER", help="Leave the files there.")
def transition(samples: int, ranks: int, keep: Path | None) -> None:
    """The wall time and the files of a study at L = 4, 6 and 8, and where its curves of xi / L cross."""
    beside = Path(sys.executable).with_name("mpirun")
    launcher = [str(beside) if beside.exists() else shutil.which("mpirun") or "mpirun", "-n", str(ranks)]
    flags = [word for name, value in _STUDY.items() for word in ("--" + name.replace("_", "-"), value)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = keep or Path(scratch)
        flags += ["--vary", "size=4,6,8", "--samples", str(samples), "--target-error", "0.1", "--seed", "1"]
        started = time.perf_counter()
        words = [sys.executable, "-m", "tmmc_mpi", *flags, "-o", str(folder), "--overwrite"]
        subprocess.run(launcher + words, check=True)
        seconds, size = time.perf_counter() - started, sum(file.stat().st_size for file in folder.iterdir())
        print(f"\n{seconds:.0f} s on {ranks} rank(s), and {size / 1e6:.1f} MB of files")
        tables = {
            side: tmmc_mpi.load(folder / f"size={side}.h5").thermodynamics("1:1.6:0.002") for side in _SIDES
        }
    for small, large in combinations(_SIDES, 2):
        gap = (
            tables[large].overlap_correlation_length / large
            - tables[small].overlap_correlation_length / small
        )
        crossings = tables[small].temperature[np.flatnonzero(np.diff(gap > 0))]
        print(f"xi / L of L = {small} and {large} cross at T = {crossings.tolist()}")


if __name__ == "__main__":
    main()
