"""The CPU time and the memory that a Model takes to build, by its number of clusters."""

import time
import tracemalloc

import numpy as np

import tmmc_mpi as tm
from tmmc_mpi._readers.build import build_model
from tmmc_mpi._settings.job import make_job

TRIANGLES = [[(0, 0), (1, 0), (1, 1)], [(0, 0), (0, 1), (1, 1)]]


def build(size: int) -> int:
    """Three values on bonds, triangles and sites, with a weight for each bond. Returns the clusters."""
    grid = tm.Lattice("triangular", size)
    bonds = grid.bonds()
    terms = [
        tm.Term(bonds, lambda a, b: -a * b, np.random.default_rng(1).integers(1, 3, len(bonds))),
        *(tm.Term(grid.clusters(shape), lambda a, b, c: -a * b * c) for shape in TRIANGLES),
        tm.Term(grid.singles(), lambda s: s * s),
    ]
    build_model(make_job({"model": tm.Model(grid.sites, [-1, 0, 1], terms)}))
    return 6 * grid.sites


def main() -> None:
    build(4)  # the imports
    print("clusters  seconds  megabytes")
    for size in (129, 408):
        tracemalloc.start()
        started = time.process_time()
        clusters = build(size)
        seconds, memory = time.process_time() - started, tracemalloc.get_traced_memory()[1]
        print(f"{clusters:8} {seconds:8.3f} {memory / 1e6:10.1f}")
        tracemalloc.stop()


if __name__ == "__main__":
    main()
