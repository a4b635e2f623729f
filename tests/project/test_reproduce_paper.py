"""The script that redraws the paper, and the paper's numbers themselves."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tmmc_mpi import exact

TOOLS = Path(__file__).parents[2] / "tools"


def reproduce(*arguments, status=0):
    words = [sys.executable, TOOLS / "reproduce_paper.py", "--quick", *arguments]
    done = subprocess.run(words, capture_output=True, encoding="utf-8", timeout=3000)
    assert done.returncode == status, done.stderr
    return done


@pytest.fixture
def paper(monkeypatch):
    monkeypatch.syspath_prepend(TOOLS)
    return lambda name: importlib.import_module(f"paper.{name}")


def test_the_exact_matrix_obeys_the_broad_histogram_equation(paper):
    energy, matrix = paper("scores").exact_matrix(4)
    truth = exact.ising_square(4, 4)
    np.testing.assert_array_equal(energy, truth.energy)
    flux = np.exp(truth.ln_dos)[:, None] * matrix
    np.testing.assert_allclose(flux[1:-2, 3], flux[2:-1, 1])
    assert list(matrix[0]) == [0, 0, 0, 0, 1]


@pytest.mark.parametrize("method", ["0", "-1", "two-stage", "histogram"])
@pytest.mark.parametrize(
    ("side", "budget", "largest_z"), [(4, 2e7, 4), pytest.param(8, 1e8, 3, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_the_error_of_the_density_is_the_papers(paper, tmp_path, method, side, budget, largest_z):
    density, runs = paper("density"), paper("runs").Runs(tmp_path, longest=1e7, budget=budget)
    sweeps, by_side = next(iter(density.TRANSITION_MATRIX[method].items()))
    published = by_side[density.SIDES.index(side)]
    errors = density.errors(runs, method, side, sweeps)
    assert (
        abs(np.mean(errors) - published) < largest_z * np.std(errors) / np.sqrt(len(errors)) < 0.7 * published
    )


def test_a_section_is_written_once(tmp_path):
    printed = reproduce("chain", "-o", tmp_path).stdout
    assert (tmp_path / "chain.md").read_text(encoding="utf-8").strip() == printed.strip()
    assert "--overwrite" in reproduce("chain", "-o", tmp_path, status=2).stderr


def test_it_uses_only_the_public_interface():
    for source in [TOOLS / "reproduce_paper.py", *TOOLS.glob("paper/*.py")]:
        assert not re.search(r"tmmc_mpi\._|\._record", source.read_text(encoding="utf-8"))


@pytest.mark.slow
def test_the_error_of_the_matrix_is_the_papers(paper, tmp_path):
    rates, runs = paper("rates"), paper("runs").Runs(tmp_path, longest=1e7, budget=2e7)
    for walker, values in rates.PAPER.items():
        for rate, published in zip(rates.RATES, values, strict=False):
            if rate not in (3, 4, 11, 12):
                assert np.mean(rates.errors(runs, rate, 1e4, walker, 24)) == pytest.approx(published, rel=0.2)


@pytest.mark.slow
def test_quick_mode_draws_everything(tmp_path):
    reproduce("-o", tmp_path)
    assert len(list(tmp_path.glob("*.md"))) == 12
    assert len(list(tmp_path.glob("*.png"))) == 10
