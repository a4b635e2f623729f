"""The tutorials: made smaller, and under the slow marker as written, from a wheel in a new environment."""

import math
import os
import re
import subprocess
import sys

import pytest
from pages import DOCS, follow, page

TUTORIALS = sorted(path.stem for path in (DOCS / "tutorials").glob("*.md"))
SMALLER = {
    "first-run": {"--size 32 --sweeps 2e5": "--size 8 --sweeps 2e4"},
    "critical-point": {
        "8 12 16 24 32": "6 8 12 16",
        "6 8 10 12": "4 5 6 8",
        "--sweeps 1e8": "--sweeps 1e7",
        "--sweeps 3e7": "--sweeps 5e6",
    },
    "first-order": {"10 12 16 20": "8 10 12 16", "--sweeps 6e6": "--sweeps 5e5"},
    "disorder": {"world.rank, 40,": "world.rank, 8,", "(6, 8, 12)": "(4, 6, 8)", "sweeps=1e6": "sweeps=2e5"},
    "qubo": {"sites = 100": "sites = 30", "sweeps=2e6": "sweeps=2e5"},
    "hamiltonian": {"size=3": "size=2", "--sweeps 1e6": "--sweeps 1e5"},
    "alloy": {"size=6": "size=2", "--sweeps 4e6": "--sweeps 1e5"},
    "moves": {"ORDER = 5": "ORDER = 3", "--sweeps 4e6": "--sweeps 1e5"},
}
_NUMBER = r"(\S+) \+- ([^\s,]+)"
# What is printed, in this order: how to find it, its true value, and how far the full size may be from that.
ANSWERS = {
    "critical-point": [
        (f"T_c = {_NUMBER},", 2 / math.log(1 + math.sqrt(2)), 0.002),
        (f"T_c = {_NUMBER},", 1 / 0.2216546, 0.004),
    ],
    "first-order": [(f"T_c = {_NUMBER},", 1 / math.log(1 + math.sqrt(10)), 0.001)],
    "disorder": [(f"infinity +{_NUMBER}", -1.4018, 0.015)],
    "hamiltonian": [(f"residual entropy = {_NUMBER}", 0.205, 0.025)],
    "alloy": [(r"at T = (\S+) \+- (\S+) K", 0.01 / 0.15737 / 8.617333e-5, 0.05)],
    "moves": [(f"magic squares = {_NUMBER}", 2_202_441_792, 0.2)],
}


def assert_draws_its_figures(text, folder):
    figures = re.findall(r"\]\(images/(\S+\.png)\)", text)
    assert figures and all((folder / name).stat().st_size > 5000 for name in figures)


@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_runs_at_a_small_size(name, tmp_path, mpich_mpirun):
    text = page(f"tutorials/{name}.md")
    for long, short in SMALLER[name].items():
        assert long in text
        text = text.replace(long, short)
    follow(
        text.replace("    mpirun -n 2 ", "    "), tmp_path, mpich_mpirun
    )  # in loops, one rank starts sooner
    assert_draws_its_figures(text, tmp_path)


@pytest.fixture(scope="module")
def installed(tmp_path_factory, mpich_mpirun):
    """A launcher whose commands are those of a new environment, which has only the wheel."""
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", folder, DOCS.parent], check=True)
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    (wheel,), programs = folder.glob("*.whl"), folder / "venv" / "bin"
    subprocess.run([programs / "pip", "install", "--quiet", f"{wheel}[mpich]"], check=True)
    return mpich_mpirun.with_settings(PATH=f"{programs}{os.pathsep}{os.defpath}")


@pytest.mark.slow
@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_gives_its_answer_and_its_figure(name, tmp_path, installed):
    text = page(f"tutorials/{name}.md")
    printed = follow(text, tmp_path, installed)
    print(printed)
    assert_draws_its_figures(text, tmp_path)
    for pattern, truth, tolerance in ANSWERS.get(name, []):
        found = re.search(pattern, printed)
        printed = printed[found.end() :]
        assert max(abs(float(found[1]) - truth), float(found[2])) < tolerance * abs(truth)
