"""The cost of an N-fold flip, of a second rank, and of starting."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from . import baseline
from .runs import launch, print_header, print_row, quietly, seconds_per_move, timed_run, warm_up

_SIDE = 32
_MODELS: dict[str, dict[str, Any]] = {
    "Ising": {},
    "+-J glass": {"model": "spin-glass"},
    "8-state Potts": {"model": "potts", "states": 8},
    "64-state Potts": {"model": "potts", "states": 64},
    "field": {"field": 0.1},
    "j1j2, 16x16": {"size": 16, "coupling": (1, -0.55)},
}


def print_flips(repeats: int, length: float) -> None:
    """The contestants take turns, and medians are compared, because the machine's speed may wander."""
    seconds: dict[str, list[float]] = {name: [] for name in ("C baseline", *_MODELS)}
    for model in _MODELS.values():
        warm_up(**{"size": _SIDE} | model)
    for seed in range(repeats):
        seconds["C baseline"].append(baseline.seconds_per_flip(_SIDE, seed)[1])
        for name, model in _MODELS.items():
            with quietly():
                settings = {"size": _SIDE, "stage1_sweeps": 5e3, "sweeps": 5e3 * length} | model
                result, _ = timed_run(**settings, seed=seed)
            seconds[name].append(seconds_per_move(result))
    median = {name: float(np.median(values)) for name, values in seconds.items()}
    print_header(f"stage 2 on {_SIDE}x{_SIDE}", "ns a flip", "flips over the baseline's", "cost over Ising's")
    for name, value in median.items():
        print_row(name, 1e9 * value, median["C baseline"] / value, value / median["Ising"])


def print_ranks(repeats: int, length: float) -> None:
    speed: dict[int, list[float]] = {1: [], 2: []}
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "run.h5")
        starts = [launch(2, output, "--stage1-sweeps", 1, "--sweeps", 1)[1] for _ in range(repeats + 1)][1:]
        for seed in range(repeats):
            for ranks, speeds in speed.items():
                status, _ = launch(ranks, output, "--sweeps", 1e5 * ranks * length, "--seed", seed)
                sweeps = sum(status[f"{part}sweeps_done"] for part in ("stage1_", "settling_", ""))
                speeds.append(sweeps * _SIDE**2 / status["seconds"]["wall"])
    one, two = (float(np.median(speeds)) for speeds in speed.values())
    print_header("flips a second, 1 rank", "2 ranks", "ratio", "start to exit of an empty job, s")
    print_row(one, two, two / one, float(np.median(starts)))
