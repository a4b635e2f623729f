"""Accuracy per CPU second. The exact n(E) scores a run, and is never given to one."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

import tmmc_mpi

from . import baseline
from .runs import print_header, print_row, seconds_per_move, timed_run, warm_up

# Long enough for the error to fall as 1 / sqrt(time) up to 64x64, and for stage 1 to be a small part.
SWEEPS = {"nfold": 2e5, "vector": 4e6, "ladder": 1.5e8}
OTHER_MODELS: dict[str, tuple[dict[str, object], dict[str, float]]] = {
    "Ising 8x8x8": ({"size": "8x8x8"}, {"nfold": 2e5, "vector": 5e6, "ladder": 1e8}),
    "8-state Potts 16x16": ({"model": "potts", "states": 8, "size": 16}, {"nfold": 2e5, "vector": 1e7}),
    "+-J glass 6x6x6": (
        {"model": "spin-glass", "size": "6x6x6"},
        {"nfold": 4e5, "vector": 1e7, "ladder": 2e8},
    ),
}


def score(side: int, walker: str, sweeps: float, seeds: int) -> dict[str, float]:
    truth = tmmc_mpi.exact.ising_square(side, side).ln_dos
    warm_up(size=side, walker=walker)
    rows, flip_seconds = [], []
    for seed in range(1, seeds + 1):
        result, seconds = timed_run(size=side, walker=walker, sweeps=sweeps, seed=seed)
        if result.status != "finished":
            raise SystemExit(f"{walker} did not cover {side}x{side} in {sweeps:g} sweeps. Raise --length.")
        miss = result.ln_dos - truth
        z = miss[1:-1] / result.ln_dos_error[1:-1]
        rows.append([np.abs(np.expm1(miss)).mean(), seconds, np.mean(z**2), seconds_per_move(result)])
        if seed % 2:  # in among the runs, so that both meet the same noise
            flip_seconds.append(baseline.seconds_per_flip(side, seed))
    epsilon, seconds, z_squared, move_seconds = np.array(rows).mean(axis=0)
    baseline_cost = baseline.cost(side, np.mean(flip_seconds, axis=0))
    return {
        "epsilon": epsilon,
        "seconds": seconds,
        "z": np.sqrt(z_squared),
        "move_seconds": move_seconds,
        "baseline_cost": baseline_cost,
        "gain": baseline_cost / (epsilon**2 * seconds),
        "gain_scatter": 2 * np.std(np.array(rows)[:, 0]) / epsilon / np.sqrt(seeds),
    }


def print_gains(sides: Iterable[int], walkers: Iterable[str], seeds: int, length: float) -> None:
    print_header("L", "walker", "sweeps", "ns a move", "CPU s", "eps_n", "rms z", "gain")
    for side in sides:
        for walker in walkers:
            sweeps = SWEEPS[walker] * length
            found = score(side, walker, sweeps, seeds)
            gain = f"{found['gain']:.{int(found['gain'] < 20)}f} +- {found['gain_scatter']:.0%}"
            measured = (found[name] for name in ("seconds", "epsilon", "z"))
            print_row(side, walker, sweeps, 1e9 * found["move_seconds"], *measured, gain)


def print_other_models(seeds: int, length: float) -> None:
    """There is no exact answer, so the runs' own error bars stand in for the error."""
    print_header("model", "walker", "sweeps", "CPU s", "mean error of ln n", "gain over nfold")
    for name, (model, lengths) in OTHER_MODELS.items():
        costs = []
        for walker, sweeps in lengths.items():
            warm_up(**model, walker=walker)
            runs = [
                timed_run(**model, walker=walker, sweeps=sweeps * length, seed=seed) for seed in range(seeds)
            ]
            error, seconds = np.mean(
                [(result.ln_dos_error.mean(), seconds) for result, seconds in runs], axis=0
            )
            costs.append(error**2 * seconds)
            print_row(name, walker, sweeps * length, seconds, error, costs[0] / costs[-1])


def plot_error_against_time(side: int, seeds: int, length: float, figure: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter

    sheet = Figure(figsize=(4.6, 3.4), layout="constrained")
    axes = sheet.subplots()
    styles = {"nfold": ("#0072B2", "o"), "vector": ("#E69F00", "s"), "ladder": ("#009E73", "^")}
    costs = []
    for walker, (colour, marker) in styles.items():
        points = [score(side, walker, SWEEPS[walker] * length * share, seeds) for share in (0.1, 0.3, 1)]
        seconds, epsilon = np.array([(point["seconds"], point["epsilon"]) for point in points]).T
        axes.loglog(seconds, epsilon, marker=marker, color=colour, label=walker)
        costs += [point["baseline_cost"] for point in points]
    seconds = np.array(axes.get_xlim())
    axes.loglog(seconds, np.sqrt(np.mean(costs) / seconds), "k--", label="published method")
    axes.set(
        xlabel="CPU time (s)", ylabel=r"mean relative error of $n(E)$", title=f"{side}x{side} Ising model"
    )
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    sheet.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small", columnspacing=1)
    sheet.savefig(figure, dpi=130)
