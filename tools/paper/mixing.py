"""How the walkers move: histograms and hits, tunnelling times and correlation times."""

import numpy as np

from tmmc_mpi import Result

from .report import Section, markdown, new_figure, plot_means, power
from .runs import Runs

PAPER_TUNNELLING = {4: 18.983, 8: 144.68, 16: 983, 32: 6448}


def tunnelling_time(results: list[Result]) -> tuple[float, int]:
    """Pooled, and the number of crossings."""
    windows = [result.progress()["windows"][0] for result in results]
    crossings = sum(window["crossings"] for window in windows)
    return sum(window["sweeps"] for window in windows) / crossings if crossings else np.nan, crossings


def _longest_runs(runs: Runs, method: str, side: int) -> tuple[float, list[Result]]:
    sweeps = next(sweeps for sweeps in (1e6, 1e5, 1e4) if runs.seeds(side**2 * sweeps))
    return sweeps, [runs.method(method, side, sweeps, seed) for seed in runs.seeds(side**2 * sweeps)]


def tunnelling(runs: Runs) -> Section:
    rows = []
    for side, paper in PAPER_TUNNELLING.items():
        sweeps, results = _longest_runs(runs, "0", side)
        time, crossings = tunnelling_time(results)
        rows.append((side, f"{power(sweeps)} [{len(results)}]", crossings, f"{time:.4g}", paper))
    table = markdown(("L", "Sweeps", "Crossings", "Ours", "Paper"), rows)
    return Section("Tunnelling time of algorithm 0 on the square lattice, in sweeps", table)


def potts_histograms(runs: Runs) -> Section:
    sweeps, rows = runs.budget / 400, []
    figure, axes = new_figure("E", "relative to the median", x_scale="linear")
    axes.set_ylim(1e-3, 1e3)  # under equal hits H(E) diverges at the ground state
    for rate in (0, 1):
        settings = {"model": "potts", "states": 8, "size": 16, "algorithm": rate, "seed": 1}
        result = runs.run(f"potts_{rate}_{sweeps:.0e}", stage1_sweeps=sweeps, sweeps=0, **settings)
        spreads = []
        for name, counts in (("H", result.histogram), ("U", result.hits)):
            axes.plot(result.energy, counts / np.median(counts), label=f"{name}(E), algorithm {rate}")
            spreads.append(f"{counts.std() / counts.mean():.2f}, {counts.min() / counts.mean():.2g}")
        rows.append((rate, *spreads, tunnelling_time([result])[1]))
    axes.legend()
    header = ("Algorithm", "H(E) / mean: spread, least", "U(E) / mean: spread, least", "Crossings")
    title = f"8-state Potts model, 16x16, {power(sweeps)} sweeps"
    return Section(title, markdown(header, rows), figure)


def spin_glass(runs: Runs) -> Section:
    figure, axes = new_figure("L", "tunnelling time in sweeps")
    rows, samples = [], range(3)
    moves = {4: runs.budget / 20, 6: runs.budget / 4} if runs.seeds(1e8) else {4: runs.budget / 4}
    for rate, walker in ((0, "single"), (0, "nfold"), (1, "nfold")):
        curve: dict[float, list[float]] = {}
        for side, length in moves.items():
            sweeps = round(length / side**3, -4) or 1e3
            settings = {"model": "spin-glass", "lattice": "cubic", "size": side, "sweeps": 0, "seed": 1}
            settings |= {"algorithm": rate, "walker": walker, "stage1_sweeps": sweeps}
            label = f"glass{side}_{rate}_{walker}_{sweeps:g}"
            found = [
                tunnelling_time([runs.run(f"{label}_{k}", disorder_seed=k, **settings)]) for k in samples
            ]
            curve[side] = [time for time, _ in found]
            rows.append(
                (side, f"{sweeps:g}", rate, walker, *(f"{time:.0f} ({count})" for time, count in found))
            )
        plot_means(axes, curve, f"algorithm {rate}, {walker}")
    header = ("L", "Sweeps", "Algorithm", "Walker", *(f"Sample {k}" for k in samples))
    table = markdown(header, rows)
    return Section("Tunnelling time (crossings) of the cubic ±J spin glass", table, figure)


def correlation_times(runs: Runs) -> Section:
    def algorithm_0(lattice: str, side: int, sites: int) -> list[Result]:
        sweeps = round(runs.budget / 5 / sites)
        settings = {"lattice": lattice, "size": side, "stage1_sweeps": sweeps, "sweeps": 0, "seed": 1}
        return [runs.run(f"{lattice}{side}_{sweeps}", **settings)]

    families = {
        ("chain", "0", "1"): {side: algorithm_0("chain", side, side) for side in (16, 32, 64, 128)},
        ("square", "-1", "0.7"): {side: _longest_runs(runs, "-1", side)[1] for side in PAPER_TUNNELLING},
        ("square", "0", "0.7"): {side: _longest_runs(runs, "0", side)[1] for side in PAPER_TUNNELLING},
        ("cubic", "0", "1.2 to 2"): {side: algorithm_0("cubic", side, side**3) for side in (4, 6, 8)},
    }
    figure, axes = new_figure("L", r"$\tau$ in sweeps")
    rows = []
    for (lattice, rate, paper), by_side in families.items():
        measured = {float(side): found[0].check()["correlation_time"] for side, found in by_side.items()}
        times = {side: time for side, time in measured.items() if time}  # some runs are too short to tell
        plot_means(axes, {side: [time] for side, time in times.items()}, f"{lattice}, algorithm {rate}")
        ln_side, ln_time = np.log(list(times)), np.log(list(times.values()))
        exponent = f"{np.polyfit(ln_side, ln_time, 1)[0]:.2f}" if len(times) > 1 else ""
        listed = ", ".join(f"{side:g}: {time:.3g}" for side, time in times.items())
        rows.append((lattice, rate, listed, exponent, paper))
    header = ("Lattice", "Algorithm", "L: τ", "Exponent", "Paper")
    return Section("Correlation time of the histogram, one seed each", markdown(header, rows), figure)
