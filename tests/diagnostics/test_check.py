"""`tmmc check` passes sound runs and flags unsound ones."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from launchers import slow
from program import tmmc
from truth import run

from tmmc_mpi import Result
from tmmc_mpi._diagnostics.significance import significance

SOUND = {
    "square": ({"size": 8}, "Beale"),
    "odd antiferromagnet": ({"size": "5x4", "coupling": -0.5}, "Beale"),
    "range": ({"size": 8, "energy_range": "-90:-20"}, "Beale"),
    "joint": ({"size": 4, "joint": True}, "Beale"),
    "canonical": ({"size": 8, "algorithm": "glauber", "temperatures": 3}, "Beale"),
    "open chain": ({"size": 20, "lattice": "chain", "boundary": "open"}, "chain"),
    "potts": ({"size": 3, "model": "potts", "states": 3}, "enumeration"),
    "glass": ({"size": 4, "model": "spin-glass"}, "enumeration"),
    "bins": ({"size": 4, "model": "spin-glass", "bin_width": 2.5, "sweeps": 2e5}, "enumeration"),
    "xy": ({"size": 6, "model": "xy", "lattice": "chain", "sweeps": 5e5}, "XY"),
}


def tilted(result, errors):
    """With a smooth bias of so many times the mean error."""
    record = result._record
    estimate = record.estimate
    bias = errors * estimate.mean_error * np.sin(np.linspace(0, 2 * np.pi, len(estimate.cells)))
    return Result(replace(record, estimate=replace(estimate, ln_dos=estimate.ln_dos + bias)))


QUICK = ("square", "range", "canonical", "glass", "bins")


@pytest.mark.parametrize("name", [*QUICK, *slow(*(name for name in SOUND if name not in QUICK))])
def test_a_sound_run_passes_and_a_biased_one_fails(name):
    settings, source = SOUND[name]
    result = run(**{"sweeps": 4e4} | settings)
    report = result.check()
    assert source in report["exact"]["source"]
    assert report["trusted"], report["doubts"]
    json.dumps(report, allow_nan=False)
    biased = tilted(result, 12).check()
    assert biased["exact"]["passed"] is False
    assert not biased["trusted"]


def test_a_large_lattice_is_compared_with_kaufmans_thermodynamics(monkeypatch):
    monkeypatch.setattr("tmmc_mpi._diagnostics.comparison._MOST_BEALE_SITES", 0)
    result = run(size=8, coupling=-2, sweeps=4e4)
    assert "Kaufman" in result.check()["exact"]["source"]
    assert result.check()["trusted"]
    assert not tilted(result, 12).check()["exact"]["passed"]


def test_without_an_exact_answer_the_verdict_says_so():
    report = run(size=6, boundary="open", sweeps=2e4).check()
    assert report["exact"] is None
    assert report["trusted"]
    assert "no exact answer" in report["verdict"]


def test_rate_9_is_caught_by_its_samples_alone():
    result = run(size=5, algorithm=9, stage1_sweeps=2e4, sweeps=0)
    report = Result(replace(result._record, notices=[])).check()
    assert report["detailed_balance"]["passed"] is False
    assert report["exact"]["passed"] is False
    assert not report["trusted"]


def test_the_violation_is_the_papers_ratio_of_transitions():
    result = run(size=5, sweeps=1e4)
    balance, matrix = result.check()["detailed_balance"], result.transition_matrix
    first = int(np.searchsorted(result.energy, balance["energy"][3]))
    low, middle, high = matrix[first : first + 3]
    ratio = low[3] * middle[3] * high[0] / (middle[1] * low[4] * high[1])
    assert balance["violation"][3] == pytest.approx(abs(1 - ratio))


def test_the_tunnelling_time_is_the_papers():
    (window,) = run(size=4, both_halves=True, stage1_sweeps=1e5, sweeps=0).check()["tunnelling"]
    assert (window["low"], window["high"]) == (-32, 32)
    assert window["time"] == pytest.approx(18.983, rel=0.05)


@pytest.mark.slow
def test_the_correlation_time_gives_the_scatter_of_the_histogram_between_runs(tmp_path):
    run(size=4, sweeps=2e4, output=(rates := tmp_path / "rates.h5"))
    settings = {"size": 4, "both_halves": True, "algorithm": -1, "start_from": rates, "sweeps": 4e3}
    results = [run(seed=seed, **settings) for seed in range(60)]
    shares = np.array([result.histogram / result.histogram.sum() for result in results])
    scatter = np.mean(shares.var(axis=0, ddof=1) / shares.mean(axis=0) ** 2)
    time = np.mean([result.check()["correlation_time"] for result in results[:8]])
    assert time == pytest.approx(scatter * 4e3 / 16, rel=0.35)


def test_a_tuned_histogram_is_judged_against_its_target():
    flatness = run(size=12, stage1_sweeps=3e4, sweeps=5e4).check()["flatness"]
    assert flatness["histogram"] < 0.7 < 0.8 < flatness["against_target"]


def test_a_run_without_a_result_or_without_errors_is_not_trusted():
    assert not run(size=16, stage1_sweeps=0.004, sweeps=0).check()["trusted"]
    report = run(size=4, algorithm="wang-landau", stage1_sweeps=1e4, sweeps=0).check()
    assert report["exact"]["passed"] is None
    assert "no error bars" in report["doubts"][0]


@pytest.mark.parametrize("smoothing", [0, 1, 2])
def test_correlated_noise_seldom_fails(smoothing):
    generator, failures = np.random.default_rng(smoothing), 0
    for _ in range(1000):
        blocks = generator.normal(size=(32, 100))
        for _ in range(smoothing):
            blocks = blocks.cumsum(axis=1)
        mean = blocks.mean(axis=0)
        failures += not significance(mean, (blocks - mean) / np.sqrt(32 * 31)).report()["passed"]
    assert failures <= 8


def test_the_command_fails_only_when_strict_and_needs_no_mpi(tmp_path):
    sound, unsound = tmp_path / "sound.h5", tmp_path / "unsound.h5"
    run(size=4, sweeps=2e4, output=sound)
    run(size=5, algorithm=9, stage1_sweeps=1e4, sweeps=0, output=unsound)
    words = [sys.executable, "-X", "importtime", "-m", "tmmc_mpi", "check", sound, "--strict"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "can be trusted" in done.stdout.splitlines()[-1]
    assert "numba" not in done.stderr
    assert "mpi4py" not in done.stderr
    assert "Do not trust" in tmmc("check", unsound).stdout.splitlines()[-1]
    assert not json.loads(tmmc("check", unsound, "--json", "--strict", status=1).stdout)["trusted"]


@pytest.mark.slow
@pytest.mark.parametrize("size", [5, 8])
def test_sound_runs_pass_about_99_times_in_100(size):
    assert sum(not run(size=size, sweeps=1e4, seed=seed).check()["trusted"] for seed in range(200)) <= 5
