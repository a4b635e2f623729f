"""Panels laid out as one figure, with a trace for each result."""

import io
import math
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._plots.glasses import OVERLAP_PANELS, StudyTrace, study_panels
from tmmc_mpi._plots.order import ORDER_PANELS
from tmmc_mpi._plots.panels import ASSUMED, PANELS, Panel, Trace, measured_panels, sets_for
from tmmc_mpi._plots.phases import PHASE_PANELS, phase_sets
from tmmc_mpi._report.analysis import Analysis
from tmmc_mpi._settings import values
from tmmc_mpi._storage.atomic import replace_file
from tmmc_mpi._studies.samples.analysis import StudyAnalysis
from tmmc_mpi._thermo.states import require_result
from tmmc_mpi._thermo.temperatures import with_unit

# Okabe and Ito's colours, without the pale yellow. Dashes tell traces apart in grey print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", "-.", ":")
# Inches. One panel is a journal's column; two side by side leave 7 pt type when shrunk to one.
_SINGLE, _PANEL = (3.4, 2.5), (2.4, 1.85)
_CHARACTERS_PER_INCH = 14
_DOTS_PER_INCH = 200
_AT_ONE_TEMPERATURE = (
    "distribution",
    "overlap-distribution",
    "samples",
    "profile",
    "isotherm",
    *ORDER_PANELS,
)
_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "axes.formatter.useoffset": False,
}


def draw(
    results: Sequence[Analysis],
    panels: str | Sequence[str],
    labels: Sequence[str] | None,
    temperatures: Any,
    temperature: float | None,
    field: float,
) -> Figure:
    known, sets, trace_of = _repertoire(results)
    names = _panel_names(panels, list(known), sets)
    if temperature is not None and not set(names) & set(_AT_ONE_TEMPERATURE):
        offered = " or ".join(name for name in _AT_ONE_TEMPERATURE if name in known)
        raise InputError(f"--temperature is for --panels {offered}; for a range, use --temperatures.")
    if field and {"distribution", "microcanonical"} & set(names):
        raise InputError("The distribution and T(E) are drawn without a field; leave out --field.")
    if labels and len(labels) != len(results):
        raise InputError(f"There are {len(labels)} labels for {len(results)} results; give one for each.")
    overlaid = len(results) > 1
    traces = [
        trace_of(result, {"color": colour, "linestyle": dashes}, temperatures, temperature, field, overlaid)
        for result, colour, dashes in zip(results, cycle(_COLOURS), cycle(_DASHES))
    ]
    columns = len(names) if len(names) <= 3 else 2
    rows = math.ceil(len(names) / columns)
    width, height = _SINGLE if len(names) == 1 else _PANEL
    with plt.rc_context(_STYLE):
        figure = plt.figure(figsize=(columns * width, rows * height), layout="constrained")
        try:
            for place, name in enumerate(names, 1):
                axes = figure.add_subplot(rows, columns, place)
                for trace in traces:
                    known[name](axes, trace)
                _tidy(axes)
        except InputError:
            plt.close(figure)
            raise
        title, short = _shared_and_own([result.model for result in results])
        _add_legend(figure, traces, title + (f", h = {field:g}" if field else ""), labels or short)
        _explain_hatching(figure, traces)
    return figure


def _repertoire(
    results: Sequence[Analysis],
) -> tuple[dict[str, Panel], dict[str, tuple[str, ...]], type[Trace]]:
    """The panels that these results have, the sets of them, and how such a result is traced."""
    if any(isinstance(result, StudyAnalysis) for result in results):
        return *study_panels(results), StudyTrace
    for result in results:
        require_result(result._record)
    models = [result._record.model for result in results]
    sets = sets_for(models, any(result._record.job.ordering_vector for result in results))
    panels = measured_panels(results) | PANELS | ORDER_PANELS | OVERLAP_PANELS | PHASE_PANELS
    return panels, sets | phase_sets(models), Trace


def _explain_hatching(figure: Figure, traces: list[Trace]) -> None:
    if not figure.findobj(lambda artist: artist.get_gid() == ASSUMED):
        return
    ends = (with_unit(trace.assumed_below, trace.record.model) for trace in traces if trace.assumed_below)
    text = f"Hatched, $T$ < {', '.join(dict.fromkeys(ends))}: assumes no lower level"
    figure.supxlabel(text, fontsize="small")
    figure.set_figheight(figure.get_figheight() + 0.2)


def _panel_names(
    panels: str | Sequence[str], known: list[str], sets: dict[str, tuple[str, ...]]
) -> list[str]:
    names: list[str] = []
    for word in panels.split(",") if isinstance(panels, str) else panels:
        word = word.replace("-", "_") if word.replace("-", "_") in known else word
        try:
            name = word if word in known else values.one_of(word.replace("_", "-"), [*sets, *known])
        except ValueError as error:
            raise InputError(f"panel '{word}' is {error}") from None
        names += sets.get(name, (name,))
    if not names:
        raise InputError(f"Name at least one panel: {', '.join([*sets, *known])}.")
    return list(dict.fromkeys(names))


def _tidy(axes: Axes) -> None:
    if axes.lines:
        for note in list(axes.texts):
            note.remove()
    elif not axes.collections:
        axes.set(xticks=[], yticks=[])
    # Within a decade or two, a logarithmic axis would have either one label or a crowd of long ones.
    for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        if axis.get_scale() == "log" and high < 50 * low:
            axis.set_major_locator(MaxNLocator(4) if high < 5 * low else LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())


def _shared_and_own(models: list[str]) -> tuple[str, list[str]]:
    """The parts that the names have in common, for a title, and what is left of each."""
    parts = [model.split(", ") for model in models]
    shared = [part for part in parts[0] if all(part in others for others in parts)]
    own = [", ".join(part for part in name if part not in shared) for name in parts]
    if len(set(own)) < len(own):
        own = [f"{name} run {number}".strip() for number, name in enumerate(own, 1)]
    return ", ".join(shared), own


def _add_legend(figure: Figure, traces: list[Trace], title: str, labels: Sequence[str]) -> None:
    width, height = figure.get_size_inches()
    title, *labels = (text.replace("+-", "\u00b1").replace("$", r"\$") for text in (title, *labels))
    if not any(labels):
        figure.suptitle(title, fontsize="medium", wrap=True)
        figure.set_size_inches(width, height + 0.25)
        return
    fitting = max(1, int(width * _CHARACTERS_PER_INCH // (max(map(len, labels)) + 6)))
    rows = math.ceil(len(labels) / fitting)
    handles = [Line2D([], [], **trace.style) for trace in traces]
    columns = math.ceil(len(labels) / rows)
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, title=title, columnspacing=1)
    figure.set_size_inches(width, height + 0.2 * (rows + 1.5))


def save_figure(figure: Figure, path: Path) -> None:
    image = io.BytesIO()
    with plt.rc_context(_STYLE | {"pdf.fonttype": 42}):  # journals refuse the default, Type 3 fonts
        figure.savefig(image, format=path.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
    replace_file(path, image.getbuffer())
