"""Table 1 and its figure: the error of the transition matrix under each rate, on 5x5."""

from .report import Section, markdown, mean_of, new_figure, plot_means
from .runs import Runs
from .scores import matrix_error

RATES = range(-1, 13)
# epsilon_T at 1e4 sweeps, from the paper's appendix, in the order of RATES.
PAPER = {
    "nfold": (0.0608, 0.0644, 0.0663, 0.08, 1.0, 0.14, 0.07, 0.07, 0.064, 0.076, 0.539, 0.079, 0.256, 0.094),
    "single": (0.093, 0.097, 0.095),
}


def errors(runs: Runs, rate: int, sweeps: float, walker: str, most_seeds: int) -> list[float]:
    seeds = runs.seeds(25 * sweeps, most_seeds)
    return [matrix_error(runs.method(str(rate), 5, sweeps, seed, walker)) for seed in seeds]


def rate_errors(runs: Runs) -> Section:
    rows = [
        (rate, walker, mean_of(errors(runs, rate, 1e4, walker, 24)), paper)
        for walker, values in PAPER.items()
        for rate, paper in zip(RATES, values, strict=False)
    ]
    figure, axes = new_figure("sweeps", r"$\epsilon_T$")
    for rate in RATES:
        plot_means(axes, {t: errors(runs, rate, t, "nfold", 3) for t in (1e2, 1e3, 1e4, 1e5)}, f"rate {rate}")
    table = markdown(("Rate", "Walker", "Ours at 1e4 sweeps", "Paper"), rows)
    return Section("ε_T on 5x5", table, figure)
