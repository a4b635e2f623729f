"""A result in a notebook."""

import base64
import io
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib.pyplot as plt
from truth import run

from tmmc_mpi import Result
from tmmc_mpi._data.notice import Notice


def shown(result):
    return ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")


def test_a_result_shows_its_summary_its_warnings_and_a_figure():
    record = run(size=8, sweeps=1e4)._record
    result, open_figures = (
        Result(replace(record, notices=[Notice("model", "T < 1 & <b>")])),
        plt.get_fignums(),
    )
    page = shown(result)
    rows = {name.text: text.text for name, text in page.iter("tr")}
    assert rows["model"] == result.model and rows["warning"] == "T < 1 & <b>"
    image = plt.imread(io.BytesIO(base64.b64decode(page.find("img").get("src").split(",")[1])))
    assert image.std() > 0.05 and plt.get_fignums() == open_figures


def test_a_run_without_a_result_shows_its_status_alone():
    page = shown(run(size=8, walltime="0.001s"))
    assert "stopped" in page.itertext() and page.find("img") is None
