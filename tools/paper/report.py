"""What a section of the report is made of."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_OUTLIER = 100  # times the median: a run that did not converge, which would swamp the mean
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")  # colour-blind safe
_MARKERS = "os^vD"


class Section(NamedTuple):
    title: str
    table: str
    figure: Figure | None = None


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def mean_of(values: Sequence[float]) -> str:
    """With its standard error where there are enough seeds, and their number in brackets."""
    if not values:
        return ""
    if max(values) > _OUTLIER * np.median(values):
        return f"median {np.median(values):.3g}, worst {max(values):.1g} [{len(values)}]"
    error = f" ± {np.std(values, ddof=1) / np.sqrt(len(values)):.1g}" if len(values) > 2 else ""
    return f"{np.mean(values):.3g}{error} [{len(values)}]"


def power(value: float) -> str:
    return f"{value:.0e}".replace("e+0", "e")


def new_figure(x_label: str, y_label: str, x_scale: str = "log", y_scale: str = "log") -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label, xscale=x_scale, yscale=y_scale)
    axes.set_prop_cycle(color=_COLOURS)
    return figure, axes


def plot_means(axes: Axes, values: dict[float, list[float]], label: str) -> None:
    if means := {place: np.mean(seeds) for place, seeds in values.items() if seeds}:
        marker = _MARKERS[len(axes.lines) % len(_MARKERS)]
        axes.plot(list(means), list(means.values()), marker=marker, markersize=5, label=label)
        axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
