"""The page on phase diagrams and its tutorial run as written, and the tutorial's own check can fail."""

import re

import pytest
from pages import follow, page

SMALLER = {
    "cube.repeat(3)": "cube.repeat(2)",
    "mpirun -n 2 ": "",
    "--target-error 0.02": "--sweeps 5e5",
    "< 0.003": "< 0.01",
}


@pytest.mark.parametrize(
    "changes", [SMALLER, pytest.param({}, marks=pytest.mark.slow)], ids=["small", "whole"]
)
def test_the_tutorial_finds_the_compounds(changes, tmp_path, mpich_mpirun):
    text = page("tutorials/phase-diagram.md")
    for long, short in changes.items():
        assert long in text
        text = text.replace(long, short)
    follow(text, tmp_path, mpich_mpirun)
    assert (tmp_path / "cuau.png").stat().st_size > 5000
    check = re.findall(r"^```python\n.*?^```", text, re.S | re.M)[-1]
    with pytest.raises(AssertionError, match="AssertionError"):
        follow(check.replace("known = ", "known = 2 * "), tmp_path, mpich_mpirun)


@pytest.mark.slow
def test_the_examples_of_the_reference_page(tmp_path, mpich_mpirun):
    printed = follow(page("phase-diagrams.md"), tmp_path, mpich_mpirun)
    assert "temperature,field,field_error,low" in printed and "nan" not in printed
