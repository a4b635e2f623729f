"""What each measurement adds to a run's CPU time."""

import time
from typing import Any

import click

import tmmc_mpi

from .runs import quietly

# Each takes a few seconds without a measurement.
JOBS: dict[str, dict[str, Any]] = {
    "Ising 64x64, T = 2 to 2.6": {"size": 64, "temperature_range": "2:2.6", "sweeps": 4e7},
    "Ising 32x32, whole range": {"size": 32, "walker": "auto", "sweeps": 1e8},
    "J1-J2 32x32, T = 1.8 to 2.6": {
        "size": 32,
        "coupling": "1,-1",
        "temperature_range": "1.8:2.6",
        "sweeps": 3e6,
    },
    "XY 32x32, T = 0.8 to 1.1": {"model": "xy", "size": 32, "temperature_range": "0.8:1.1", "sweeps": 1.5e6},
    "3-state Potts 32x32": {
        "model": "potts",
        "states": 3,
        "size": 32,
        "temperature_range": "0.9:1.1",
        "sweeps": 3e6,
    },
}
MEASURED = ("correlation-length", "structure-factor")


def cpu_seconds(job: dict[str, Any], measure: str, length: float) -> float:
    started = time.process_time()
    with quietly():
        tmmc_mpi.run(**job | {"sweeps": job["sweeps"] * length}, measure=measure, seed=1, quiet=True)
    return time.process_time() - started


@click.command(help=__doc__)
@click.option("--length", default=1.0, type=click.FloatRange(0, min_open=True), help="Scales every run.")
def main(length: float) -> None:
    print(f"| Job | CPU seconds | {' | '.join(MEASURED)} |\n|---|---|{'---|' * len(MEASURED)}")
    for name, job in JOBS.items():
        cpu_seconds(job, ",".join(MEASURED), length / 100)  # compiles the kernels, and imports the libraries
        plain = cpu_seconds(job, "", length)
        added = (f"{cpu_seconds(job, measure, length) / plain - 1:+.0%}" for measure in MEASURED)
        print(f"| {name} | {plain:.1f} | {' | '.join(added)} |", flush=True)
