"""The cost of a move for models that are written as terms, beside the built-in Ising model's."""

from typing import Any

import numpy as np

import tmmc_mpi as tm

from .runs import print_header, print_row, quietly, seconds_per_move, timed_run, warm_up

_TRIANGLES = [(0, 0), (1, 0), (1, 1)], [(0, 0), (0, 1), (1, 1)]


def _jobs() -> dict[str, tuple[dict[str, Any], float]]:
    """With the sweeps of about a second."""
    square, triangular = tm.Lattice("square", size=32), tm.Lattice("triangular", size=33)
    ising = tm.Model(square.sites, [-1, 1], [tm.Term(square.bonds(), lambda a, b: -a * b)])
    triangles = np.concatenate([triangular.clusters(shape) for shape in _TRIANGLES])
    baxter_wu = tm.Model(triangular.sites, [-1, 1], [tm.Term(triangles, lambda a, b, c: -a * b * c)])
    in_lanes = {"walker": "tempering", "temperature_range": "1.5:3"}
    return {
        "Ising, built in": ({"size": 32} | in_lanes, 1e6),
        "Ising, as a Model": ({"model": ising} | in_lanes, 1e6),
        "Blume-Capel": ({"model": "blume-capel", "size": 32} | in_lanes, 3e5),
        "Baxter-Wu": ({"model": baxter_wu} | in_lanes, 3e5),
    }


def print_moves(repeats: int, length: float) -> None:
    jobs = _jobs()
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for settings, _ in jobs.values():
        warm_up(**settings)
    for seed in range(repeats):
        for name, (settings, sweeps) in jobs.items():
            with quietly():
                result, _ = timed_run(**settings, stage1_sweeps=2e4, sweeps=sweeps * length, seed=seed)
            seconds[name].append(seconds_per_move(result))
    print_header("about 1000 sites, by the tempering walker", "ns a move")
    for name, values in seconds.items():
        print_row(name, 1e9 * float(np.median(values)))
