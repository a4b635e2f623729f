"""The pages on glasses: the tutorial at a small size, and under the slow marker as written."""

import re

import pytest
from pages import follow, page


@pytest.mark.slow
def test_the_examples_run(tmp_path, mpich_mpirun):
    printed = follow(
        page("glasses.md").replace("size=4,6,8 --samples 64", "size=3,4,6 --samples 64"),
        tmp_path,
        mpich_mpirun,
    )
    energy, error = map(float, re.search(r"infinity +(\S+) \+- (\S+)", printed).groups())
    assert abs(energy + 1.4018) < 4 * error < 0.1


def test_the_tutorial_runs_at_a_small_size(tmp_path, mpich_mpirun):
    text = page("tutorials/disorder.md").replace("size=4,6,8", "size=3,4,5").replace("size=8", "size=5")
    text = text.replace("mpirun -n 2 ", "").replace("--samples 2000", "--samples 256")
    assert "can be trusted" in follow(text.replace("tmmc scaling glass", "true"), tmp_path, mpich_mpirun)
    assert (tmp_path / "glass.png").stat().st_size > 5000


@pytest.mark.slow
def test_the_tutorial_finds_the_transition(tmp_path, mpich_mpirun):
    printed = follow(page("tutorials/disorder.md"), tmp_path, mpich_mpirun)
    crossings = [float(found) for found in re.findall(r"L = \d/\d +(\S+) \+-", printed)[:2]]
    assert len(crossings) == 2 and all(1.05 < crossing < 1.25 for crossing in crossings)
    temperature, error = map(float, re.search(r"T_c = (\S+) \+- ([^\s,]+)", printed).groups())
    assert abs(temperature - 1.102) < 2 * error
    assert sum(file.stat().st_size for file in (tmp_path / "glass").iterdir()) < 50e6
