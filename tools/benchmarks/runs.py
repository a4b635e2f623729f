"""Timed runs."""

import contextlib
import io
import math
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import tmmc_mpi

_WARM_UP_SWEEPS = 1e-3  # one move of every kind


def quietly() -> contextlib.redirect_stderr[io.StringIO]:
    """For runs that are too short for a result, and would say so."""
    return contextlib.redirect_stderr(io.StringIO())


def warm_up(**settings: Any) -> None:
    """Compile and import, which the score leaves out."""
    brief = settings | {"stage1_sweeps": 1, "sweeps": _WARM_UP_SWEEPS, "quiet": True, "seed": 0}
    with quietly():
        tmmc_mpi.run(**brief)


def timed_run(**settings: Any) -> tuple[tmmc_mpi.Result, float]:
    """On one rank, with the CPU seconds of everything from building the model to the last solve."""
    started = time.process_time()
    result = tmmc_mpi.run(quiet=True, **settings)
    return result, time.process_time() - started


def seconds_per_move(result: tmmc_mpi.Result) -> float:
    """In stage 2, inside the walker."""
    if not result.sweeps_done:
        return math.nan
    return float(result.progress()["seconds"]["measure"] / (result.sweeps_done * result.sites))


def launch(ranks: int, output: Path, *flags: object) -> tuple[dict[str, Any], float]:
    """Run the command line under mpirun. Returns the run's status, and the seconds from launch to exit."""
    beside = Path(sys.executable).with_name("mpirun")
    launcher = [str(beside) if beside.exists() else shutil.which("mpirun") or "mpirun", "-n", str(ranks)]
    program = [
        sys.executable,
        "-m",
        "tmmc_mpi",
        *map(str, flags),
        "-o",
        str(output),
        "--overwrite",
        "--quiet",
    ]
    started = time.perf_counter()
    done = subprocess.run(launcher + program, capture_output=True, text=True)
    elapsed = time.perf_counter() - started
    if done.returncode not in (0, 3, 75):
        raise SystemExit(done.stderr)
    return tmmc_mpi.load(output).progress(), elapsed


def print_row(*cells: object) -> None:
    """A row of a Markdown table."""
    print(
        "|",
        " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print_row(*["---"] * len(names))
