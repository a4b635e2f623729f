"""The benchmark runs, and scores as documented. Its speeds are not judged here."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

TOOLS = Path(__file__).parents[2] / "tools"


def test_the_baseline_cost_follows_the_papers_accuracy(monkeypatch):
    monkeypatch.syspath_prepend(TOOLS)
    from benchmarks.baseline import cost

    for side, k in ((16, 3.8), (32, 11.4), (50, 22.5)):
        assert cost(side, np.array([40e-9, 47e-9])) == pytest.approx(k**2 * side**2 * 87e-9)


@pytest.mark.skipif(not shutil.which("cc"), reason="the baseline needs a C compiler")
def test_the_gain_table_scores_runs_against_the_exact_answer():
    flags = ["gain", "--size", "8", "--walker", "nfold", "--seeds", "2", "--length", "0.1"]
    table = subprocess.check_output([sys.executable, TOOLS / "benchmark.py", *flags], text=True)
    names, _, cells = ([cell.strip() for cell in line.split("|")] for line in table.strip().splitlines())
    assert 0.0005 < float(cells[names.index("eps_n")]) < 0.02


@pytest.mark.skipif(not shutil.which("cc"), reason="the baseline needs a C compiler")
@pytest.mark.slow
def test_the_everyday_table_finds_the_two_programs_in_agreement():
    flags = ["everyday", "--problem", "gaussian", "--seeds", "6", "--seconds", "3"]
    table = subprocess.check_output([sys.executable, TOOLS / "benchmark.py", *flags], text=True)
    names, _, cells = ([cell.strip() for cell in line.split("|")] for line in table.strip().splitlines()[:3])
    assert float(cells[names.index("given")]) == 1
    assert float(cells[names.index("rms z between")]) < 2.5
