"""The two tutorials on several sizes: made smaller, and under the slow marker as written."""

import re

import pytest
from pages import follow, page

SMALLER = {
    "critical-point": {
        "size=8,12,16,24,32 ": "size=6,8,10,12 ",
        "0.96:1.06": "0.94:1.12",
        "--sweeps 4e6": "--sweeps 5e5",
        "size=8,12,16,24,32,48": "size=6,8,12,16",
        "--sweeps 3e6": "--sweeps 3e5",
    },
    "first-order": {"size=10,12,16,20,24": "size=8,10,12,16", "--sweeps 3e6": "--sweeps 5e5"},
}


def assert_can_be_followed(text, folder, launcher):
    follow(text, folder, launcher)
    figures = re.findall(r"\]\(images/(\S+\.png)\)", text)
    assert figures and all((folder / name).stat().st_size > 5000 for name in figures)
    (check,) = re.findall(r"^```python\n.*?^```", text, re.S | re.M)
    with pytest.raises(AssertionError, match="AssertionError"):
        follow(check.replace("known = ", "known = 2 * "), folder, launcher)


@pytest.mark.parametrize("name", ["first-order", pytest.param("critical-point", marks=pytest.mark.slow)])
def test_a_tutorial_runs_at_a_small_size(name, tmp_path, mpich_mpirun):
    text = page(f"tutorials/{name}.md")
    for long, short in SMALLER[name].items():
        assert long in text
        text = text.replace(long, short)
    assert_can_be_followed(text, tmp_path, mpich_mpirun)


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALLER)
def test_a_tutorial_gives_its_answer(name, tmp_path, mpich_mpirun):
    assert_can_be_followed(page(f"tutorials/{name}.md"), tmp_path, mpich_mpirun)
