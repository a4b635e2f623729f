"""What solving and reducing cost, and a projection to more ranks than this machine has cores."""

import math
import tempfile
import time
from pathlib import Path

import h5py

import tmmc_mpi

from .runs import launch, print_header, print_row

_SIDES = (32, 102)  # ten times the levels
_CHAINS = 16  # the most whose sums rank 0 takes in, however many ranks there are
_CHECKPOINT_SECONDS = 600


def print_overhead(seconds: float) -> None:
    """The ladder's sums give a whole n(E) to solve in seconds. N-fold sums have the same size and cost."""
    names = ("levels", "message, MB", "round, s", "one chain's sums, ms", "solve, ms", "share on 2 ranks")
    print_header(*names, "projected efficiency, 64 ranks", "1024 ranks")
    with tempfile.TemporaryDirectory() as folder:
        for side in _SIDES:
            print_row(*_measure(side, Path(folder, "run.h5"), seconds))


def _measure(side: int, output: Path, seconds: float) -> list[object]:
    launch(2, output, "--size", side, "--walker", "ladder", "--sweeps", 1e7, "--seed", 1)
    result = tmmc_mpi.load(output)
    solves = []
    for _ in range(3):
        started = time.process_time()
        result.reestimate("generalized")
        solves.append(time.process_time() - started)

    flags = ("--size", side, "--windows", 1, "--start-from", output, "--sweeps", 1e12, "--seed", 1)
    long_run = output.with_name("long.h5")
    status, _ = launch(2, long_run, *flags, "--walltime", f"{seconds}s")
    with h5py.File(long_run) as file:
        message = file["stage2/total"].nbytes
    spent, rounds = status["seconds"], status["rounds"]
    round_seconds = (spent.get("measure", 0) + spent.get("settle", 0)) / 2 / rounds
    chain_seconds = spent["reducing"] / rounds / 2
    share = (spent["reducing"] + spent["solving"]) / spent["wall"]

    def efficiency(ranks: int) -> str:
        # Rank 0 takes in every chain in turn. Before that a chain's ranks add up in a tree, in two passes.
        waiting = chain_seconds * (_CHAINS + 2 * math.log2(ranks / _CHAINS) + math.log2(ranks))
        return f"{1 / (1 + waiting / round_seconds + 2 * min(solves) / _CHECKPOINT_SECONDS):.1%}"

    measured = [len(result.energy), message / 1e6, round_seconds, 1e3 * chain_seconds, 1e3 * min(solves)]
    return [*measured, f"{share:.1%}", efficiency(64), efficiency(1024)]
