"""The scripts for finite-size scaling and disorder averages. test_docs.py runs them on real transitions."""

import io
import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from truth import enumerated, rms, run

import tmmc_mpi

ROOT = Path(__file__).parents[2]
TOOLS = [ROOT / "tools" / name for name in ("finite_size_scaling.py", "disorder_average.py")]
scaling, disorder = (SimpleNamespace(**runpy.run_path(str(tool))) for tool in TOOLS)
SIDES = np.array([8.0, 12, 16, 24, 32, 48])


def call(tool, *arguments):
    return CliRunner().invoke(tool.main, list(map(str, arguments)))


def shifted(temperatures, error):
    runs = [
        scaling.Run(side, (side, side), SimpleNamespace(temperature=value, temperature_error=error))
        for side, value in zip(SIDES, temperatures, strict=True)
    ]
    return scaling.shift_series("peak", runs, lambda place: place, 1.0)


def test_the_statistical_error_is_the_scatter():
    noise = np.random.default_rng(1).normal(0, 1e-3, (300, len(SIDES)))
    limits = [scaling.extrapolate(shifted(2 + 1 / SIDES + 2 / SIDES**2 + row, 1e-3), 1) for row in noise]
    assert 0.75 < rms([(limit.temperature - 2) / limit.statistical_error for limit in limits]) < 1.1


@pytest.mark.parametrize("true_omega", [0.6, 1.4])
def test_the_systematic_error_covers_a_wrong_correction_exponent(true_omega):
    limit = scaling.extrapolate(shifted(2 + (1 + 2 * SIDES**-true_omega) / SIDES, 1e-6), 1)
    assert 2 * limit.statistical_error < abs(limit.temperature - 2) < limit.error


def test_a_series_that_disagrees_enlarges_the_error():
    limits = {"a": scaling.Extrapolation(2.0, 0.001, 0, 0), "b": scaling.Extrapolation(2.1, 0.01, 0, 0)}
    assert scaling.best_of(limits) == ("a", 2.0, pytest.approx(0.08))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tools")
    for side in (4, 6, 8, 10):
        run(size=side, sweeps=1e4, output=folder / f"ising{side}.h5")
    run(size="4x8", sweeps=1e4, output=folder / "oblong.h5")
    for sample in range(6):
        run(model="spin-glass", size=4, disorder_seed=sample, sweeps=5e4, output=folder / f"glass{sample}.h5")
    run(model="spin-glass", size=4, disorder_seed=9, walltime="0.001s", output=folder / "stopped.h5")
    return folder


@pytest.mark.parametrize(
    ("tool", "words", "message"),
    [
        (scaling, "ising4.h5 ising6.h5 ising8.h5", "at least 4 sizes"),
        (scaling, "ising4.h5 ising4.h5", "same size"),
        (scaling, "ising6.h5 oblong.h5", "more than their size"),
        (scaling, "glass0.h5", "disordered sample"),
        (scaling, "ising4.h5 ising6.h5 ising8.h5 ising10.h5 --first-order", "No size has a double peak"),
        (disorder, "glass0.h5 glass0.h5", "are one sample"),
        (disorder, "glass0.h5", "needs two"),
        (disorder, "glass0.h5 ising4.h5", "no disorder"),
        (disorder, "glass0.h5 stopped.h5", "would bias"),
    ],
)
def test_refusals(folder, monkeypatch, tool, words, message):
    monkeypatch.chdir(folder)
    done = call(tool, *words.split())
    assert done.exit_code == 2 and message in done.stderr


def test_the_disorder_average_is_quenched(folder):
    exact = [enumerated(model="spin-glass", size=4, disorder_seed=sample) for sample in range(6)]
    z = np.array([np.exp(ln_dos - energy / 0.5).sum() for energy, ln_dos in exact])
    files = sorted(folder.glob("glass*.h5"))
    text = call(disorder, *files, "--temperatures", 0.5).stdout
    row = np.genfromtxt(io.StringIO(text), delimiter=",", names=True)
    noise = rms([tmmc_mpi.load(file).thermodynamics(0.5).free_energy_error for file in files]) / np.sqrt(6)
    assert abs(row["free_energy"] + 0.5 * np.log(z).mean() / 16) < 4 * noise
    assert abs(row["free_energy"] + 0.5 * np.log(z.mean()) / 16) > 40 * noise  # the annealed average
    assert row["free_energy_error"] == pytest.approx(np.std(np.log(z) / 32, ddof=1) / np.sqrt(6), rel=0.02)
    assert f"{np.mean([each.energy[0] for each in exact]) / 16:.5f} +-" in call(disorder, *files).stdout


@pytest.mark.parametrize("tool", TOOLS, ids=lambda tool: tool.stem)
def test_a_tool_keeps_to_the_public_api_and_shows_no_traceback(tool):
    assert not re.search(r"\._(?!asdict)[a-z]", tool.read_text())
    done = subprocess.run([sys.executable, tool, "absent.h5"], capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.startswith("Error: Cannot read")
