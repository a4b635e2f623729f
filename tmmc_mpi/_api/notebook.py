"""How a result shows itself in a notebook."""

import base64
import io
from html import escape

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._report.analysis import Analysis

_CELL = 'style="text-align: left; vertical-align: top"'


def result_html(result: Analysis) -> str:
    lines = result._summary() + [("warning", text) for text in result.warnings]
    rows = "".join(
        f"<tr><th {_CELL}>{escape(name)}</th><td {_CELL}>{escape(text)}</td></tr>" for name, text in lines
    )
    return f"<table>{rows}</table>{_picture(result)}"


def _picture(result: Analysis) -> str:
    import matplotlib.pyplot as plt

    from tmmc_mpi._plots.figure import draw

    try:
        figure = draw([result], ("dos", "energy", "specific-heat"), None, None, None, 0.0)
    except InputError:  # no result yet, or no temperature that it supports
        return ""
    plt.close(figure)  # or the notebook would show it a second time
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    data = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="ln n(E), the energy and the specific heat" src="data:image/png;base64,{data}"/>'
