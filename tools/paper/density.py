"""The error of n(E) on the square lattice: by method, by estimator, and from a canonical run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .report import Section, markdown, mean_of, new_figure, plot_means, power
from .runs import Runs
from .scores import density_error, level_errors

SIDES = (4, 8, 16, 32)
CONSTRAINTS = ("symmetry", "ground-state", "total")
# epsilon_n from the paper's appendix, by method and sweeps, in the order of SIDES.
Published = dict[str, dict[float, tuple[float, ...]]]
TRANSITION_MATRIX: Published = {
    "0": {
        1e4: (0.00342, 0.0154, 0.0568, 0.28),
        1e5: (0.00108, 0.0054, 0.0189, 0.084),
        1e6: (0.000338, 0.00154, 0.0066, 0.07),
    },
    "1": {1e4: (0.0042, 0.0152, 0.048, 0.18), 1e5: (0.00138, 0.005, 0.015, 0.04), 1e6: (0.00044,)},
    "-1": {
        1e4: (0.003, 0.0125, 0.041, 0.13),
        1e5: (0.00096, 0.00383, 0.0121, 0.037),
        1e6: (0.00031, 0.00119, 0.0037, 0.0114),
    },
    "two-stage": {
        1e4: (0.003, 0.0122, 0.0401, 0.2),
        1e5: (0.001, 0.00349, 0.0131, 0.038),
        1e6: (0.00036, 0.00123, 0.0034, 0.0133),
    },
    "histogram": {1e5: (0.01, 0.033, 0.0733, 0.32), 1e6: (0.0033, 0.0099, 0.027, 0.058)},
}
WANG_LANDAU: Published = {
    "wang-landau": {1e5: (0.065, 0.073, 1), 1e6: (0.066, 0.049, 0.066, 0.36)},
    "wang-landau-1t": {1e5: (np.nan, np.nan), 1e6: (np.nan,)},
    "wang-landau-matrix": {1e5: (0.0028, 0.015, 0.99)},
}


def errors(runs: Runs, method: str, side: int, sweeps: float) -> list[float]:
    seeds = runs.seeds(side**2 * sweeps)
    results = (runs.method("-1" if method == "histogram" else method, side, sweeps, seed) for seed in seeds)
    # These estimates are taken as they come, with only their constant fixed.
    if method == "histogram" or method in WANG_LANDAU:
        estimator = "histogram" if method == "histogram" else "wang-landau"
        results = (result.reestimate(estimator, ["ground-state"]) for result in results)
    return list(map(density_error, results))


def _by_method(runs: Runs, title: str, published: Published) -> Section:
    figure, axes = new_figure("sweeps", r"$\epsilon_n$")
    rows = []
    curves: dict[str, dict[float, list[float]]] = {}
    for method, by_sweeps in published.items():
        for sweeps, values in by_sweeps.items():
            rows.append([method, power(sweeps), *[""] * len(SIDES)])
            for place, (side, paper) in enumerate(zip(SIDES, values, strict=False), 2):
                ours = errors(runs, method, side, sweeps)
                rows[-1][place] = (mean_of(ours) or "not run") + f" / {paper:g}" * bool(np.isfinite(paper))
                curves.setdefault(f"{method}, L = {side}", {})[sweeps] = ours
    for label, curve in curves.items():
        if label.startswith(("0", "two-stage", "wang-landau")):
            plot_means(axes, curve, label)
    table = markdown(("Method", "Sweeps", *(f"L = {side}" for side in SIDES)), rows)
    return Section(title, f"Ours / the paper's:\n\n{table}", figure)


def density_errors(runs: Runs) -> Section:
    return _by_method(runs, "ε_n of the transition matrix methods", TRANSITION_MATRIX)


def wang_landau(runs: Runs) -> Section:
    runs = replace(runs, budget=runs.budget / 2)
    return _by_method(runs, "ε_n of the Wang-Landau methods' own estimate", WANG_LANDAU)


def method_by_size(runs: Runs) -> Section:
    figure, axes = new_figure("L", r"$\epsilon_n$")
    sweeps, rows = 1e6 if runs.seeds(16**2 * 1e6) else 1e5, []
    for method in ("wang-landau", "0", "two-stage"):
        own = replace(runs, budget=runs.budget / 2) if method in WANG_LANDAU else runs
        curve = {float(side): errors(own, method, side, sweeps) for side in SIDES}
        plot_means(axes, curve, method)
        rows.append([method, *map(mean_of, curve.values())])
    header = ("Method", *(f"L = {side}" for side in SIDES))
    return Section(f"ε_n by size at {power(sweeps)} sweeps", markdown(header, rows), figure)


def estimators(runs: Runs) -> Section:
    results = [runs.method("-1", 16, 1e5, seed) for seed in runs.seeds(16**2 * 1e5)]
    choices: list[tuple[str, Sequence[str]]] = [
        *((name, CONSTRAINTS) for name in ("generalized", "weighted", "unweighted", "matrix", "ctp")),
        ("unweighted", ("symmetry", "total")),
        ("unweighted", ("symmetry", "ground-state")),
        ("iteration", ("ground-state",)),
        ("histogram", ("ground-state",)),
    ]
    figure, axes = new_figure("E", "relative error of n(E)", x_scale="linear")
    rows = []
    for name, constraints in choices:
        estimates = [result.reestimate(name, constraints) for result in results]
        imposed = "all" if constraints == CONSTRAINTS else ", ".join(constraints)
        rows.append((name, imposed, mean_of(list(map(density_error, estimates)))))
        if name in ("unweighted", "histogram"):
            energy, error = np.abs([level_errors(estimate) for estimate in estimates]).mean(axis=0)
            half = slice(1, len(energy) // 2)
            axes.plot(-energy[half], error[half], label=f"{name}: {imposed}")
    axes.legend(fontsize="small")
    table = markdown(("Estimator", "Constraints", "ε_n"), rows)
    return Section("Estimators on the same runs of algorithm -1, 16x16, 1e5 sweeps", table, figure)


def single_histogram(runs: Runs) -> Section:
    sweeps, centre, half_width = 1e6 if runs.seeds(32**2 * 1e6) else 2e3, -1456.0, 200
    settings = {"size": 32, "algorithm": "metropolis", "temperatures": 2.269, "walker": "single"}
    results = [
        runs.run(f"canonical_{sweeps:.0e}_{seed}", sweeps=sweeps, seed=seed, **settings)
        for seed in range(1, 9)
    ]
    figure, axes = new_figure("E", "relative error of n(E) / n(-1456)", x_scale="linear")
    rows = []
    for name in ("histogram", "weighted"):
        by_seed = []
        for estimate in (result.reestimate(name, ()) for result in results):
            energy, error = level_errors(estimate, matched_at=centre)
            by_seed.append(np.abs(error))
        shown, near = np.abs(energy - centre) <= 2 * half_width, np.abs(energy - centre) <= half_width
        axes.plot(energy[shown], np.mean(by_seed, axis=0)[shown], label=name)
        rows.append((name, mean_of([float(error[near].mean()) for error in by_seed])))
    axes.legend()
    table = markdown(("Estimator", f"Error of n(E) / n({centre:g}) within {half_width} of that energy"), rows)
    return Section(f"A canonical run of 32x32 at T = 2.269, {power(sweeps)} sweeps", table, figure)
