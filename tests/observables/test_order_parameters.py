"""Antiferromagnets' order parameters, and users' observables."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from launchers import slow
from small_systems import Enumeration
from truth import assert_within_errors, run

import tmmc_mpi as tm

OLD = Path(__file__).parents[1] / "fixtures" / "format-2" / "antiferromagnet-stopped.h5"
TEMPERATURES = np.array([1.5, 2.5, 4.0])


@pytest.mark.parametrize(
    "settings",
    [
        {"coupling": [-1]},
        {"coupling": [-1], "field": 0.001, "temperature_range": "1.4:4"},
        {"coupling": [-1, 2], "temperature_range": "1.4:4"},
        *slow(
            {"coupling": [-1], "field": 2},
            {"coupling": [-1], "field": 2, "walker": "vector"},
            {"coupling": [-1], "field": 2, "walker": "ladder", "temperature_range": "1.4:4"},
            {"coupling": [-1, -0.25], "joint": True},
            {"coupling": [-1, 0, -0.5]},
        ),
        {"coupling": [-1, 0.5], "model": "blume-capel", "size": "2x4", "temperature_range": "1.4:4"},
        {"coupling": [-1], "field": 1, "model": "blume-capel", "size": "2x4", "temperature_range": "1.4:4"},
    ],
    ids=str,
)
def test_an_antiferromagnets_order_stays_staggered(settings):
    settings = {"size": 4, "sweeps": 5e5} | settings
    grid, values = tm.Lattice("square", settings["size"]), (-1, 0, 1) if "model" in settings else (-1, 1)
    truth = Enumeration.of_spins(grid, settings["coupling"], settings.get("field", 0), values)
    columns = truth.order_columns(truth.modes([(np.pi, np.pi)])[:, 0] / grid.sites, TEMPERATURES)
    columns["uniform_magnetization"] = truth.mean(np.abs(truth.states.mean(axis=1)), TEMPERATURES)
    result = run(**settings)
    table = result.thermodynamics(TEMPERATURES)
    for name, known in columns.items():
        assert_within_errors(table[name], table[f"{name}_error"], known, 0.03)
    assert all(
        "staggered magnetization" in text for text in (repr(table), repr(result), result.order_parameter)
    )


def test_a_vector_antiferromagnet_cants_in_a_field():
    """Its spins tilt until cos(angle) = h / 8."""
    table = run(
        model="xy", size=4, coupling=-1, field=4, temperature_range="0.02:0.1", sweeps=1e5
    ).thermodynamics(0.02)
    assert table.uniform_magnetization == pytest.approx(0.5, abs=0.01)
    assert table.magnetization == pytest.approx(0.75**0.5, abs=0.02)


def test_a_ferromagnet_and_a_glass_have_no_second_order():
    for model in ("ising", "spin-glass"):
        table = run(
            model=model, size=4, field=0.5, coupling=1 if model == "ising" else -1, sweeps=1e4
        ).thermodynamics(2)
        assert "uniform_magnetization" not in table and not table.caption


def test_an_older_antiferromagnet_keeps_the_order_that_it_measured(tmp_path):
    job = tomllib.loads(tm.load(OLD).job) | {"walltime": None}
    resumed = run(**job | {"output": shutil.copy(OLD, tmp_path / "old.h5")})
    fresh = run(**job | {"output": None, "seed": job["seed"] + 1})
    assert resumed.status == "finished" and fresh.order_parameter == "staggered magnetization"
    uniform = fresh.thermodynamics(TEMPERATURES)
    for result in (resumed, tm.merge(fresh, resumed), tm.merge(resumed, fresh)):
        table = result.thermodynamics(TEMPERATURES)
        assert result.order_parameter == "magnetization" and "uniform_magnetization" not in table
        error = np.hypot(table.magnetization_error, uniform.uniform_magnetization_error)
        assert_within_errors(table.magnetization, error, uniform.uniform_magnetization, 0.03)


@pytest.mark.parametrize("settings", [{"temperature_range": "0.5:"}, *slow({"walker": "nfold"})])
def test_a_large_mean_does_not_drown_a_fluctuation(settings):
    sites = np.arange(12)[:, None]
    observables = {"shifted": tm.Term(sites, [-45000, -44999.99])}
    model = tm.Model(12, [0, 1], [tm.Term(sites, [0, 1])], observables=observables)
    row, share = run(model=model, sweeps=1e5, **settings).thermodynamics(1.0), 1 / (1 + np.e)
    assert_within_errors(row.shifted, row.shifted_error, -45000 + 0.01 * share, 1e-4)
    assert_within_errors(
        1e4 * row.shifted_fluctuation, 1e4 * row.shifted_fluctuation_error, share * (1 - share), 0.01
    )


def test_a_constant_of_the_composition_does_not_either():
    grid = tm.Lattice("chain", 8)
    bonds = tm.Term(grid.bonds(), np.eye(2))
    observables = {"bonds": bonds, "total": [tm.Term(grid.singles(), [-3e7, -1e7]), bonds]}
    model = tm.Model(grid, ["A", "B"], [bonds], composition={"A": 3, "B": 5}, observables=observables)
    row = run(model=model, temperature_range="1:2", sweeps=1e5).thermodynamics(1.0)
    assert row.total_fluctuation == pytest.approx(row.bonds_fluctuation, rel=1e-4)
    assert row.total - row.bonds == pytest.approx(-1.75e7, abs=1e-6)


def ring_with_observables(sites):
    grid = tm.Lattice("chain", sites)
    observables = {
        "second": tm.Term(grid.bonds(2), lambda a, b: a * b),
        "up": tm.Term(grid.singles(), [1e6, 1e6 + 1]),
    }
    return tm.Model(grid, [-1, 1], [tm.Term(grid.bonds(), lambda a, b: -a * b)], observables=observables)


def test_observables_leave_a_model_on_its_fastest_walker(tmp_path):
    run(model=ring_with_observables(64), sweeps=3e6, output=tmp_path / "ring.h5")
    result = tm.load(tmp_path / "ring.h5")
    table, bond = result.thermodynamics(TEMPERATURES), np.tanh(1 / TEMPERATURES)
    assert result._record.walker.name == "ladder"
    assert_within_errors(table.second, table.second_error, bond**2, 0.005)
    assert_within_errors(table.up, table.up_error, 1e6 + 0.5, 0.01)
    assert_within_errors(table.up_fluctuation, table.up_fluctuation_error, (1 + bond) / (1 - bond) / 4, 0.05)


def test_an_older_run_with_observables_resumes_on_its_own_kernels(tmp_path, monkeypatch):
    job = {"model": ring_with_observables(64), "temperature_range": "1.5:4", "output": tmp_path / "old.h5"}
    with monkeypatch.context() as earlier:
        earlier.setattr("tmmc_mpi._models.recognition._FEWEST_SITES_FOR_SNAPSHOTS", np.inf)
        earlier.setattr("tmmc_mpi._models.observables._LARGE_MEAN", np.inf)
        run(sweeps=2e4, **job)
    result = run(sweeps=1e5, **job)
    table = result.thermodynamics(TEMPERATURES)
    assert result.sweeps_done >= 1e5 and result._record.model.observable_names == ["second", "up"]
    assert_within_errors(table.second, table.second_error, np.tanh(1 / TEMPERATURES) ** 2, 0.01)


def test_an_odd_observable_of_a_cold_ferromagnet_is_zero():
    grid = tm.Lattice("square", 12)
    signed = {"signed": tm.Term(grid.singles(), [-1, 1])}
    model = tm.Model(grid, [-1, 1], [tm.Term(grid.bonds(), lambda a, b: -a * b)], observables=signed)
    row = run(model=model, sweeps=2e6).thermodynamics(1.2)
    assert_within_errors(row.signed, row.signed_error, 0, 0.05)
    assert row.signed_fluctuation == pytest.approx(144, rel=0.02)
