"""The examples in the docs, run as they are written: in full under the slow marker, else made smaller."""

import math
import os
import re
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from truth import run

import tmmc_mpi
from tmmc_mpi._plots.panels import PANELS, SETS

ROOT = Path(__file__).parents[2]
SMALLER = {
    "--size 32 --sweeps 2e5": "--size 8 --sweeps 2e4",
    "8 12 16 24 32 48": "6 8 12 16",
    "6 8 10 12 16": "4 5 6 8",
    "in 10 12 16 20": "in 8 10 12 16",
    "--sweeps 2e8": "--sweeps 1e7",
    "--sweeps 5e7": "--sweeps 1e7",
    "vector --sweeps 5e6": "vector --sweeps 1e6",
    "range(world.rank, 60,": "range(world.rank, 8,",
    "(6, 8, 12, 16)": "(4, 6, 8)",
}
CRITICAL = {
    "T_c in two dimensions": (2 / math.log(1 + math.sqrt(2)), 0.001),
    "T_c in three dimensions": (1 / 0.2216546, 0.002),
    "A first-order transition": (1 / math.log(1 + math.sqrt(10)), 0.001),
}
LENGTHS = pytest.mark.parametrize("full", [False, pytest.param(True, marks=pytest.mark.slow)])


def page(name):
    return (ROOT / "docs" / name).read_text()


def section(title):
    return page("tutorial.md").split(f"## {title}\n")[1].split("\n## ")[0]


def follow(text, folder, launcher, full=True):
    """Run the fenced blocks in order, and return what they print. One that names a file is saved instead."""
    (folder / "tools").symlink_to(ROOT / "tools")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = launcher.environment | {"PATH": path, "MPLBACKEND": "agg"}
    blocks, printed = re.findall(r"^```(sh|python)\n(.*?)^```", text, re.S | re.M), ""
    assert blocks
    for language, code in blocks:
        for long, short in () if full else SMALLER.items():
            code = code.replace(long, short)
        if named := re.match(r"# (\w+\.py)\n", code):
            (folder / named[1]).write_text(code)
            continue
        words = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(
            words, cwd=folder, env=environment, capture_output=True, text=True, timeout=1800
        )
        assert done.returncode == 0, code + done.stderr
        printed += done.stdout
    return printed


def test_every_shortening_still_applies():
    assert [long for long in SMALLER if long not in page("tutorial.md")] == []


@LENGTHS
def test_the_first_run(full, tmp_path, mpich_mpirun):
    assert "susceptibility peak" in follow(section("One run"), tmp_path, mpich_mpirun, full)
    assert (tmp_path / "ising.png").exists()


@LENGTHS
@pytest.mark.parametrize("title", CRITICAL)
def test_the_tutorial_finds_the_transition(title, full, tmp_path, mpich_mpirun):
    printed = follow(section(title), tmp_path, mpich_mpirun, full)
    found, error = map(float, re.search(r"T_c = (\S+) \+- (\S+),", printed).groups())
    truth, tolerance = CRITICAL[title]
    assert abs(found - truth) < 3 * error
    assert max(abs(found - truth), error) < truth * tolerance * (1 if full else 10)


@LENGTHS
def test_the_tutorial_finds_the_ground_state_energy(full, tmp_path, mpich_mpirun):
    printed = follow(section("A disorder average"), tmp_path, mpich_mpirun, full)
    found, error = map(float, re.search(r"infinity +(\S+) \+- (\S+)", printed).groups())
    assert abs(found + 1.4018) < 3 * error
    assert error < (0.01 if full else 0.05)


@pytest.mark.parametrize("name", ["analysis.md", "file-format.md"])
def test_the_reference_pages_examples(name, tmp_path, mpich_mpirun):
    for seed, file in enumerate(("ising.h5", "second.h5")):
        run(size=8, sweeps=2e4, seed=seed, output=tmp_path / file)
    follow(page(name), tmp_path, mpich_mpirun)


def test_every_public_name_and_panel_is_described():
    names = [name for name in dir(tmmc_mpi.Result) if not name.startswith("_")]
    assert [name for name in [*names, *PANELS, *SETS] if f"`{name}" not in page("analysis.md")] == []


def test_everything_at_a_files_root_is_described(tmp_path):
    run(size=4, joint=True, sweeps=1e4, output=tmp_path / "joint.h5")
    with h5py.File(tmp_path / "joint.h5") as file:
        names = [*(f"/{name}" for name in file), *file.attrs]
    assert [name for name in names if f"`{name}`" not in page("file-format.md")] == []
