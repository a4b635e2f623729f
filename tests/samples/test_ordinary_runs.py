"""Samples that are no Ising models: in a study, and as files for `tmmc average`."""

import io
import itertools

import numpy as np
import pytest
from click.testing import CliRunner

import tmmc_mpi
from tmmc_mpi._cli.commands.average import command as average

GRID = tmmc_mpi.Lattice("chain", 6)
STATES = np.array(list(itertools.product([-1, 0, 1], repeat=6)))


def crystal_fields(sample):
    return np.random.default_rng(sample).normal(0.5, 1.5, 6)


def model(sample):
    terms = [
        tmmc_mpi.Term(GRID.bonds(), lambda s, t: -s * t),
        tmmc_mpi.Term(GRID.singles(), lambda s: s * s, crystal_fields(sample)),
    ]
    vacancies = tmmc_mpi.Term(GRID.singles(), lambda s: s == 0)
    return tmmc_mpi.Model(GRID, [-1, 0, 1], terms, observables={"vacancies": vacancies})


def exact(samples, temperature):
    found = []
    for sample in samples:
        energy = -(STATES * np.roll(STATES, 1, axis=1)).sum(axis=1) + STATES**2 @ crystal_fields(sample)
        p = np.exp(-energy / temperature) / np.exp(-energy / temperature).sum()
        m, x = STATES.mean(axis=1), (STATES == 0).mean(axis=1)
        found.append([p @ energy / 6, p @ x, 6 * (p @ x**2 - (p @ x) ** 2), p @ m**2, p @ m**4])
    *means, square, fourth = np.mean(found, axis=0)
    names = "energy", "vacancies", "vacancies_fluctuation", "binder_cumulant"
    return dict(zip(names, [*means, 1 - fourth / (3 * square**2)], strict=True))


def test_a_study_of_any_model_keeps_its_observables():
    result = tmmc_mpi.run(model=model, samples=4, temperature_range="0.7:3", sweeps=2e5, seed=1, quiet=True)
    table, rows = result.thermodynamics(0.93), result.samples(0.93)
    for name, value in exact(range(4), 0.93).items():
        assert abs(table[name][0] - value) < 4 * rows[f"{name}_error"].max() < table[f"{name}_error"][0], name
    assert [notice["code"] for notice in result.check()["notices"]] == ["few-samples"]


def test_average_keeps_observables_and_takes_ratios_of_averages(tmp_path):
    settings = {"model": model, "temperature_range": "0.7:3", "sweeps": 2e5, "seed": 1, "quiet": True}
    runs = [tmmc_mpi.run(disorder_seed=k, output=tmp_path / f"{k}.h5", **settings) for k in range(4)]
    text = (
        CliRunner().invoke(average, [str(tmp_path), "--temperatures", "0.93"], catch_exceptions=False).stdout
    )
    row, wanted = np.genfromtxt(io.StringIO(text), delimiter=",", names=True), exact(range(4), 0.93)
    for name, value in wanted.items():
        assert row[name] == pytest.approx(value, abs=0.006), name
    each = [run.thermodynamics(0.93) for run in runs]
    square = np.array([table.susceptibility * 0.93 / 6 + table.magnetization**2 for table in each])
    fourth = 3 * (1 - np.array([table.binder_cumulant for table in each])) * square**2
    assert row["binder_cumulant"] == pytest.approx(1 - fourth.mean() / (3 * square.mean() ** 2), abs=1e-9)
