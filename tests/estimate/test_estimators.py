"""Every estimator against exact answers, its errors, and the runs that it must refuse."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from program import tmmc
from scipy.optimize import minimize
from scipy.special import logsumexp
from truth import assert_agrees, assert_within_errors, enumerated, rms, run

import tmmc_mpi
from tmmc_mpi import InputError, Result, exact

ESTIMATORS = ("generalized", "weighted", "unweighted", "iteration", "matrix", "histogram", "ctp")
MODELS = {
    "half": {"size": 6},
    "whole": {"size": 6, "both_halves": True, "walker": "single"},
    "odd": {"size": 5},
    "potts": {"model": "potts", "states": 3, "size": 3},
    "glass": {"model": "spin-glass", "size": 4},
}


def two_stage(**settings):
    """Equal stages, so that the rates are never refreshed."""
    return run(**{"stage1_sweeps": 3e4, "sweeps": 5e4} | settings)


def with_progress(result, **changes):
    return Result(replace(result._record, progress=replace(result._record.progress, **changes)))


@pytest.fixture(scope="module")
def square():
    return two_stage(size=6, both_halves=True)


@pytest.mark.parametrize("name", MODELS)
def test_every_estimator_agrees_with_the_exact_density(name):
    settings = MODELS[name]
    truth = enumerated(**settings) if "model" in settings else exact.ising_square(*[settings["size"]] * 2)
    result = two_stage(**settings)
    for estimator in ESTIMATORS:
        assert_agrees(result.reestimate(estimator), truth, precision=0.12)


@pytest.mark.slow
def test_every_estimator_has_honest_errors():
    truth, results = (
        exact.ising_square(4, 4),
        [two_stage(size=4, stage1_sweeps=3e3, sweeps=5e3, seed=k) for k in range(40)],
    )
    for estimator in ESTIMATORS:
        found = [result.reestimate(estimator) for result in results]
        # The two lowest levels can be exact, to rounding.
        z = [(each.ln_dos - truth.ln_dos)[2:-2] / each.ln_dos_error[2:-2] for each in found]
        assert 0.8 < rms(z) < 1.3, estimator


def test_iteration_steps_along_the_shortest_links():
    result = two_stage(size=5).reestimate("iteration", ["ground-state"])
    up, down = result.transition_matrix[1:8, 3], result.transition_matrix[2:9, 1]
    np.testing.assert_allclose(np.diff(result.ln_dos[1:9]), np.log(up / down), rtol=1e-9)


def test_matrix_finds_the_minimum_that_a_general_optimizer_finds():
    result = two_stage(size=3, stage1_sweeps=300, sweeps=300)
    measured, size = result.transition_matrix, len(result.energy)
    start, move = np.nonzero(measured * (result.delta_energy > 0))
    end = np.searchsorted(result.energy, result.energy[start] + result.delta_energy[move])

    def misfit(unknowns):
        ln_dos, ln_up = np.append(0, unknowns[: size - 1]), unknowns[size - 1 :]
        matrix = np.zeros_like(measured)
        matrix[start, move], matrix[end, 4 - move] = (
            np.exp(ln_up),
            np.exp(ln_up + ln_dos[start] - ln_dos[end]),
        )
        matrix[:, 2] = 1 - matrix.sum(axis=1)
        return (result.hits[:, None] * (matrix - measured) ** 2 / np.maximum(measured, 1e-6)).sum()

    first = np.append(result.ln_dos[1:] - result.ln_dos[0], np.log(measured[start, move]))
    best = minimize(misfit, first, method="BFGS", jac="3-point").x[: size - 1]
    assert np.abs(result.reestimate("matrix", ()).ln_dos[1:] - best).max() < 1e-4
    assert np.abs(result.reestimate("weighted", ()).ln_dos[1:] - best).max() > 2e-4


def test_each_constraint_can_be_left_out(square):
    def holds(constraints):
        ln_dos = square.reestimate("unweighted", constraints).ln_dos
        misses = [
            np.abs(ln_dos - ln_dos[::-1]).max(),
            ln_dos[0] - np.log(2),
            logsumexp(ln_dos) - 36 * np.log(2),
        ]
        return [name for name, miss in zip(names, misses, strict=True) if abs(miss) < 1e-9]

    names = ["symmetry", "ground-state", "total"]
    for constraints in ([], names[:1], names[1:2], names[2:], names[:2], names[1:], names):
        assert holds(constraints) == constraints


def test_half_a_range_without_symmetry_says_so():
    result = two_stage(size=6).reestimate("weighted", ["ground-state", "total"])
    assert result.normalization == "known count"
    assert any("--both-halves" in warning for warning in result.warnings)


@pytest.mark.parametrize("temperatures", ["2.8", "4,1.5,2.2,9"])
def test_single_and_multiple_histograms_give_the_exact_thermodynamics(temperatures):
    result = run(size=8, algorithm="metropolis", temperatures=temperatures, estimator="histogram", sweeps=5e4)
    found, truth = result.thermodynamics([2.5]), exact.ising_square_thermodynamics(8, 8, [2.5])
    for name in ("energy", "specific_heat"):
        assert_within_errors(found[name], found[f"{name}_error"], truth[name], precision=0.03)


def test_histograms_that_do_not_overlap_are_not_joined():
    result = run(size=16, algorithm="glauber", temperatures="1.5,4", estimator="histogram", sweeps=4e3)
    assert np.isnan(result.thermodynamics([1.5, 4.0]).energy).sum() >= 1
    assert result.check()["exact"]["passed"]


def test_the_histogram_estimate_uses_the_weights_and_not_the_transitions(square):
    plan = square._record.progress.plan
    wrong = with_progress(square, plan=replace(plan, ln_weight=plan.ln_weight * 1.05))
    with pytest.raises(AssertionError):
        assert_agrees(wrong.reestimate("histogram"), exact.ising_square(6, 6), precision=0.12)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"refreshes": 1}, "refreshed"), ({"generation": 1}, "resumed"), ({"seeds": [1, 2]}, "merge")],
)
def test_the_histogram_estimate_refuses_weights_that_changed(square, change, cause):
    with pytest.raises(InputError, match=cause):
        with_progress(square, **change).reestimate("histogram")


def test_the_histogram_estimate_refuses_windows_and_stage_1(square):
    plan = replace(square._record.progress.plan, windows=np.array([[0, 20, 0, 20], [10, 36, 10, 36]]))
    with pytest.raises(InputError, match="several windows"):
        with_progress(square, plan=plan).reestimate("histogram")
    with pytest.raises(InputError, match="stage 1"):
        run(size=4, stage1_sweeps=100, sweeps=0).reestimate("histogram")


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"estimator": "histogram"}, "--algorithm -1"),
        ({"estimator": "histogram", "walker": "ladder"}, "ladder"),
        ({"estimator": "ctp", "walker": "vector"}, "moves made"),
        ({"estimator": "ctp", "joint": True}, "moves made"),
        ({"estimator": "generalized", "model": "xy"}, "exact levels"),
        ({"estimator": "wang-landau", "sweeps": 0}, "--algorithm wang-landau"),
        ({"estimator": "wang-landau", "algorithm": "wang-landau"}, "--sweeps 0"),
    ],
)
def test_an_estimator_that_does_not_apply_is_refused_before_any_work(tmp_path, settings, cure):
    with pytest.raises(InputError, match=cure):
        run(size=4, output=tmp_path / "run.h5", **settings)
    assert not list(tmp_path.iterdir())


def test_a_mistyped_name_gets_the_nearest(square):
    with pytest.raises(InputError, match="'matrix'"):
        square.reestimate("matrx")
    with pytest.raises(InputError, match="'ground-state'"):
        square.reestimate("matrix", ["ground_state"])


def test_the_command_writes_a_new_file_and_overwrites_none(tmp_path):
    stored, new = tmp_path / "run.h5", tmp_path / "new.h5"
    result = two_stage(size=4, output=stored)
    words = ("estimate", stored, "--estimator", "ctp", "--no-total", "-o", new)
    tmmc(*words)
    expected = result.reestimate("ctp", ["symmetry", "ground-state"])
    np.testing.assert_array_equal(tmmc_mpi.load(new).ln_dos, expected.ln_dos)
    with h5py.File(new) as file:
        assert file.attrs["estimator"] == "ctp without total"
    written = new.read_bytes()
    assert "--overwrite" in tmmc("estimate", stored, "--estimator", "matrix", "-o", new, status=2).stderr
    assert new.read_bytes() == written
