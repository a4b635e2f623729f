"""The manual's pages on magnets: made smaller, and under the slow marker as written."""

import re

import pytest
from pages import follow, page

NEEL = 1.4430 * 10 / 8.617333262e-2  # kelvin, for cubic bonds of 10 meV


def followed_tutorial(text, folder, launcher):
    printed = follow(text, folder, launcher)
    assert "Antiferromagnet" in printed and (folder / "oxide.png").stat().st_size > 5000
    return map(float, re.search(r"\nT_c = (\S+) \+- ([^\s,]+)", printed).groups())


@pytest.mark.slow
def test_the_tutorial_runs_at_a_small_size(tmp_path, mpich_mpirun):
    text = page("tutorials/curie-temperature.md")
    for long, short in {"6,8,12,16": "4,6,8,10", "--sweeps 1e6": "--sweeps 2e5", "mpirun -n 2 ": ""}.items():
        assert long in text
        text = text.replace(long, short)
    found, _ = followed_tutorial(text, tmp_path, mpich_mpirun)
    assert found == pytest.approx(NEEL, rel=0.05)


@pytest.mark.slow
def test_the_tutorial_gives_the_known_temperature(tmp_path, mpich_mpirun):
    found, error = followed_tutorial(page("tutorials/curie-temperature.md"), tmp_path, mpich_mpirun)
    assert abs(found - NEEL) < 4 * error < 0.04 * NEEL


@pytest.mark.slow
def test_the_example_of_terms_orders_along_its_easy_axis(tmp_path, mpich_mpirun):
    cold, _, hot = map(float, follow(page("magnets.md"), tmp_path, mpich_mpirun).strip("[]\n").split())
    assert cold > 0.6 > hot
