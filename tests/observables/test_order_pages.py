"""The manual's page on order, and its tutorial: made smaller, and under the slow marker as written."""

import math
import re

import pytest
from pages import follow, page

ANSWERS = {
    "\nT_c": (1 / math.log((11 + 5 * math.sqrt(5)) / 2), 0.003),
    "\nnu": (5 / 6, 0.1),
    "gamma/nu": (26 / 15, 0.06),
    "beta/nu": (2 / 15, 0.03),
}


def followed(text, folder, launcher):
    printed = follow(text, folder, launcher)
    assert "mode at Q = (1/3, 1/3) and 1 more by symmetry, found by auto" in printed
    assert all((folder / name).stat().st_size > 5000 for name in re.findall(r"\(images/(\S+)\)", text))
    return printed


@pytest.mark.slow
def test_the_tutorial_finds_the_order_at_a_small_size(tmp_path, mpich_mpirun):
    text = page("tutorials/order.md")
    for long, short in {
        "12,15,18,24,30": "6,9,12,15",
        "2e7": "5e5",
        "4e6": "2e5",
        "0.39:0.48": "0.35:0.6",
    }.items():
        assert long in text
        text = text.replace(long, short)
    followed(text.replace("mpirun -n 2 ", ""), tmp_path, mpich_mpirun)


@pytest.mark.slow
def test_the_tutorial_gives_the_hard_hexagons_transition(tmp_path, mpich_mpirun):
    printed = followed(page("tutorials/order.md"), tmp_path, mpich_mpirun)
    print(printed)
    for name, (truth, precision) in ANSWERS.items():
        value, error = map(float, re.search(rf"{name} = (\S+) \+- ([^\s,]+)", printed).groups())
        assert abs(value - truth) < 3.5 * error < 3.5 * precision


@pytest.mark.slow
def test_the_pages_examples_run(tmp_path, mpich_mpirun):
    assert "Q = (1/2, 0) and 1 more" in follow(page("order.md"), tmp_path, mpich_mpirun)
    assert (tmp_path / "stripes.png").stat().st_size > 5000
