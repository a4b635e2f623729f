"""Thermodynamics from a result, and the temperatures that it supports."""

import io
import math
import re

import numpy as np
import pytest
from program import tmmc
from truth import assert_within_errors, run

import tmmc_mpi
from tmmc_mpi import InputError, exact

pytestmark = pytest.mark.filterwarnings("error")
QUANTITIES = ("energy", "specific_heat", "free_energy", "entropy")


def rows(text):
    return np.atleast_1d(np.genfromtxt(io.StringIO(text), delimiter=",", names=True))


def assert_matches(table, truth, precision, names=QUANTITIES):
    for name in names:
        assert_within_errors(table[name], table[f"{name}_error"], truth[name], precision)


def kaufman(side, table):
    return exact.ising_square_thermodynamics(side, side, table["temperature"])


@pytest.fixture(scope="module")
def ising_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("thermo") / "ising.h5"
    run(size=32, walker="ladder", sweeps=2e7, output=path)
    return path


def test_32x32_agrees_with_kaufman_on_a_round_grid_around_the_peak(ising_file):
    done = tmmc("thermo", ising_file)
    table = rows(done.stdout)
    assert done.stderr == ""
    temperature = table["temperature"]
    assert 0.5 <= temperature[0] < 1.5 and 3.5 < temperature[-1] <= 6 and 100 < len(temperature) < 500
    assert (temperature == temperature.round(2)).all()
    assert_matches(table, kaufman(32, table), 0.005)
    with pytest.raises(AssertionError):
        assert_matches(table, kaufman(30, table), 0.005)


def test_the_limits_of_zero_and_infinite_temperature(ising_file):
    table = tmmc_mpi.load(ising_file).thermodynamics([1e-320, 1e-3, 1e300, math.inf])
    np.testing.assert_allclose(table.energy, [-2, -2, 0, 0], atol=1e-9)
    np.testing.assert_allclose(table.entropy, np.log(2) / [1024, 1024, 1, 1])
    np.testing.assert_allclose(table.specific_heat, 0, atol=1e-12)
    np.testing.assert_allclose(table.susceptibility, 0, atol=1e-12)
    assert not any(np.isnan(column).any() for column in table.values())


def test_the_default_grid_follows_the_coupling_and_resolves_a_narrow_peak():
    scaled = run(size=8, coupling=1000, sweeps=1e4).thermodynamics().temperature
    assert scaled[0] < 1500 and 3500 < scaled[-1] < 10_000
    potts = run(model="potts", states=30, size=8, sweeps=1e5)
    assert potts.thermodynamics().specific_heat.max() > 0.98 * potts.peak().height


def test_a_part_of_the_range_gives_rows_only_where_it_is_right(tmp_path):
    path = tmp_path / "part.h5"
    result = run(size=16, energy_range="-400:0", sweeps=5e4, output=path)
    done = tmmc("thermo", path, "--temperatures", "1:8:0.1")
    table = rows(done.stdout)
    assert_matches(table, kaufman(16, table), 0.05, ("energy", "specific_heat"))
    assert "entropy" not in table.dtype.names and "no free energy or entropy" in done.stderr
    ((low, high),) = re.findall(r"from (\S+) up to (\S+); .* wider --energy-range", done.stderr)
    assert float(low) <= table["temperature"][0] < float(low) + 0.1
    edges = result.thermodynamics([0.99 * float(low), low, high, 1.01 * float(high)]).energy
    assert np.isnan(edges).tolist() == [True, False, False, True]
    assert np.isfinite(result.thermodynamics().energy).all()
    refused = tmmc("thermo", path, "--temperatures", "1", status=2)
    assert refused.stdout == "" and "--energy-range" in refused.stderr


def test_a_range_too_narrow_for_any_temperature_is_refused():
    result = run(size=8, energy_range="-80:-40", sweeps=1e4)
    with pytest.raises(InputError, match="supports no temperature"):
        result.thermodynamics()
    assert result.peak() is None and result.coexistence() is None


def test_a_canonical_run_supports_its_own_temperatures_and_not_distant_ones():
    result = run(size=16, algorithm="metropolis", temperatures="2.6,3", sweeps=5e4)
    table = result.thermodynamics([2.6, 2.8, 3])
    assert_matches(table, kaufman(16, table), 0.05, ("energy", "specific_heat"))
    assert np.isnan(result.thermodynamics([2, 6]).energy).all()


def test_bins_support_temperatures_down_to_about_their_width():
    result = run(model="xy", lattice="chain", size=8, bin_width=0.25, sweeps=1e5)
    table = result.thermodynamics()
    assert_matches(table, exact.xy_chain_thermodynamics(8, table.temperature), 0.05)
    assert np.isnan(result.thermodynamics(0.05).energy).all()
    assert "smaller --bin-width" in result._support()


def test_a_field_gives_the_signed_magnetization(tmp_path, ising_file):
    model = run(size=4, joint=True, sweeps=1e5, output=tmp_path / "joint.h5")._record.model
    energy, magnetization, ln_dos = exact.enumerate_joint(16, model.bonds, model.couplings)
    weight = np.exp(ln_dos - (energy[:, None] + 0.2 * magnetization) / 2.5)
    mean, square = (weight.sum(axis=0) @ magnetization**power / weight.sum() for power in (1, 2))
    truth = {
        "magnetization": mean / 16,
        "susceptibility": (square - mean**2) / 2.5 / 16,
        "free_energy": -2.5 * np.log(weight.sum()) / 16,
    }
    table = rows(tmmc("thermo", tmp_path / "joint.h5", "--temperatures", 2.5, "--field", -0.2).stdout)
    assert truth["magnetization"] < -0.5
    assert_matches(table, truth, 0.01, truth)
    with pytest.raises(InputError, match="--joint"):
        tmmc_mpi.load(ising_file).thermodynamics(2, field=0.1)


@pytest.mark.parametrize("arguments", [("0",), ("hot",), ("4:1:0.1",), ([],), (2, math.nan)])
def test_bad_values_are_refused(ising_file, arguments):
    with pytest.raises(InputError, match="expected"):
        tmmc_mpi.load(ising_file).thermodynamics(*arguments)


def test_a_table_prints_briefly(ising_file):
    lines = repr(tmmc_mpi.load(ising_file).thermodynamics()).splitlines()
    assert len(lines) == 12 and "specific_heat" in lines[0] and "+-" in lines[1]
