"""Whether ranks buy time: the sweeps of all stages to a target error, on few ranks and on many.

They are counts, so the ranks may share cores. Run it as `python -m benchmarks.shared_sweeps` in tools/.
"""

import tempfile
from pathlib import Path

import click
import numpy as np

from .runs import launch, print_header, print_row

JOBS = (
    "--size 32 --target-error 0.02",
    "--size 48 --temperature-range 2:2.6 --target-error 0.005",
    "--model heisenberg --size 6x6x6 --temperature-range 1:2 --target-error 0.01",
)
_STAGES = ("stage1_sweeps_done", "settling_sweeps_done", "sweeps_done")


def sweeps_to_target(job: str, ranks: int, seeds: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        runs = [
            launch(ranks, Path(folder) / "run.h5", *job.split(), "--seed", seed + 1) for seed in range(seeds)
        ]
    return float(np.mean([sum(status[stage] for stage in _STAGES) for status, _ in runs]))


@click.command()
@click.option("--ranks", default=32, help="The many ranks, which are compared with 2.")
@click.option("--seeds", default=1, help="Runs on the many ranks. One run's sweeps scatter by about a fifth.")
def main(ranks: int, seeds: int) -> None:
    """Print the sweeps that each job takes."""
    print_header("Job", "Sweeps on 2 ranks", f"On {ranks}", "Ratio")
    for job in JOBS:
        few, many = sweeps_to_target(job, 2, 2 * seeds), sweeps_to_target(job, ranks, seeds)
        print_row(f"`{job}`", few, many, few / many)


if __name__ == "__main__":
    main()
