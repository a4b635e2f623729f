"""Runs with a macrostate, against enumeration, exact strips and Yang's coexistence curve."""

from itertools import product

import numpy as np
import pytest
from expansions import BOLTZMANN, binary, two_sublattices
from macrostates import all_spins, enumerated_profile, exact_in_field, strip_model, strip_terms
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import LinearOperator, eigsh
from scipy.special import logsumexp
from truth import assert_within_errors, rms, run

import tmmc_mpi as tm

EMPTY = (np.arange(24)[:, None], np.array([0, 1.0, 0]), None)
TEMPERATURES, FIELDS = [0.6, 0.83, 1.37, 2.0], (-1, 0, 0.4, 1.5)
COLUMNS = [
    "free_energy",
    "energy",
    "specific_heat",
    "entropy",
    "macrostate",
    "macrostate_fluctuation",
    "magnetization",
]


def strip_z_scores(seeds, **settings):
    """By column, and then by seed, field and temperature."""
    terms = strip_terms()
    truth = {field: exact_in_field(terms, EMPTY, TEMPERATURES, field) for field in FIELDS}
    scores = {name: [] for name in COLUMNS}
    for seed in seeds:
        result = run(model=strip_model(terms), macrostate=0, temperature_range="0.6:2", seed=seed, **settings)
        assert not result.warnings
        for field in FIELDS:
            table = result.thermodynamics(TEMPERATURES, field)
            assert table.free_energy_error.max() < 2e-3
            for name in COLUMNS:
                scores[name].append((table[name] - getattr(truth[field], name)) / table[f"{name}_error"])
    return scores


def assert_profile(result, temperature, energies, counts, boltzmann=1.0, precision=2e-3):
    values, free_energy, energy = enumerated_profile(energies, counts, boltzmann * temperature)
    table, sites = result.profile(temperature), result.sites
    np.testing.assert_allclose(table.macrostate, values / sites, atol=1e-12)
    assert_within_errors(table.free_energy, table.free_energy_error, free_energy / sites, precision)
    assert_within_errors(table.energy, table.energy_error, energy / sites, 10 * precision)


def pair_sums(spins, bonds):
    return (spins[:, bonds[:, 0]] * spins[:, bonds[:, 1]]).sum(axis=1)


def test_a_strip_with_real_energies_is_right_in_every_field():
    scores = np.array(list(strip_z_scores(range(2)).values()))
    assert np.abs(scores).max() < 5 and 0.5 < rms(scores) < 1.6


@pytest.mark.slow
def test_the_errors_of_a_strip_are_honest_over_seeds():
    for name, scores in strip_z_scores(range(100), sweeps=2e6).items():
        print(f"rms z of {name}: {rms(scores):.2f}")
        assert 0.8 < rms(scores) < 1.25


def test_an_observable_of_pairs_is_found_to_its_ends_and_normalized():
    grid, spins = tm.Lattice("square", 4), all_spins(16)
    second = {"second": tm.Term(grid.bonds(2), lambda a, b: a * b)}
    model = tm.Model(grid, [-1, 1], [tm.Term(grid.bonds(), lambda a, b: -a * b)], observables=second)
    result = run(model=model, macrostate="second", temperature_range="1.5:4")
    assert_profile(
        result, 2.3, -pair_sums(spins, grid.bonds()), pair_sums(spins, grid.bonds(2)), precision=4e-3
    )
    table = result.thermodynamics(2.3, field=-0.3)
    assert_within_errors(table.second, table.second_error, table.macrostate, 0.01)


def test_a_range_of_an_open_antiferromagnet_keeps_its_absolute_free_energy_and_refuses_other_fields():
    settings = {"size": 4, "boundary": "open", "coupling": -1, "temperature_range": "0.8:2"}
    result, spins = run(**settings, macrostate="magnetization", macrostate_range="0.2:1"), all_spins(16)
    energies, moments = pair_sums(spins, tm.Lattice("square", 4, boundary="open").bonds()), spins.sum(axis=1)
    assert_profile(result, 1.1, energies[moments >= 4], moments[moments >= 4])
    assert np.isnan(result.thermodynamics(1.1).energy).all()
    table = result.thermodynamics([0.5, 1.1, 3], chemical_potential=5)
    assert np.isfinite(table.energy).tolist() == [False, True, False]
    truth = -1.1 * logsumexp((5 * moments - energies) / 1.1) / 16
    assert_within_errors(table.free_energy[1], table.free_energy_error[1], truth, 1e-3)


def test_the_density_of_states_is_that_of_the_energy_alone():
    result, truth = run(size=6, macrostate="magnetization"), tm.exact.ising_square(6, 6)
    assert result.energy[0] == -72 and result.energy[-1] > 0
    exact = truth.ln_dos[np.searchsorted(truth.energy, result.energy)]
    assert_within_errors(result.ln_dos, result.ln_dos_error, exact, 0.5)
    temperatures = np.linspace(2.2, 2.6, 401)
    heat, peak = tm.exact.ising_square_thermodynamics(6, 6, temperatures)["specific_heat"], result.peak()
    assert abs(peak.temperature - temperatures[heat.argmax()]) < 5 * peak.temperature_error < 0.03


def test_a_joint_run_has_a_profile_and_a_phase_diagram():
    result, spins = run(size=4, joint=True, sweeps=1e5), all_spins(16)
    assert_profile(result, 1.5, -pair_sums(spins, tm.Lattice("square", 4).bonds()), spins.sum(axis=1))
    table = result.phase_diagram([1.5, 10])
    assert table.temperature.tolist() == [1.5] and abs(table.field[0]) < 1e-9
    assert table.high[0] == pytest.approx(result.thermodynamics(1.5).magnetization[0], abs=1e-3)
    assert "macrostate" not in result.thermodynamics(1.5, field=0.1)


def every_structure(expansion, atoms, sites, elements):
    trial = atoms.copy()
    for symbols in product(elements, repeat=len(sites)):
        trial.symbols[sites] = symbols
        yield len(trial) * expansion.predict(trial), symbols.count(elements[1])


def test_a_cluster_expansion_gives_the_free_energy_of_every_composition():
    expansion, atoms = binary()
    energies, counts = np.array(list(every_structure(expansion, atoms, list(range(12)), ["Au", "Cu"]))).T
    result = run(model=tm.from_icet(expansion, atoms), macrostate="Cu", temperature_range="200:800")
    for temperature in (200, 333, 800):
        assert_profile(result, temperature, energies, counts, BOLTZMANN, precision=1e-4)


@pytest.mark.slow
def test_one_sublattice_is_freed_while_the_other_keeps_its_composition():
    expansion, atoms = two_sublattices()
    metal, holes = (np.flatnonzero(np.isin(atoms.symbols, names)) for names in (["Pd", "Au"], ["H", "X"]))
    rows = []
    for symbols in product(["Pd", "Au"], repeat=6):
        if symbols.count("Au") == 3:
            atoms.symbols[metal] = symbols
            rows += every_structure(expansion, atoms, holes, ["X", "H"])
    result = run(model=tm.from_icet(*two_sublattices()), macrostate="H", temperature_range="200:800")
    assert_profile(result, 300, *np.array(rows).T, BOLTZMANN, precision=1e-4)


@pytest.mark.parametrize("size", [12, pytest.param(24, marks=pytest.mark.slow)])
def test_a_lattice_gas_condenses_as_yang_found(size):
    """The droplets and slabs between the gas and the liquid are no phases."""
    grid, temperatures = tm.Lattice("square", size), np.array([1.6, 1.8, 2.0])
    gas = tm.Model(grid, [0, 1], [tm.Term(grid.bonds(), [[0, 0], [0, -4]])])
    result = run(model=gas, macrostate=1, temperature_range="1.6:2", sweeps=7e3 * size**2)
    table, yang = result.phase_diagram(temperatures), (1 - np.sinh(2 / temperatures) ** -4) ** 0.125
    assert not result.warnings and table.temperature.tolist() == temperatures.tolist()
    np.testing.assert_allclose([table.low, table.high], [(1 - yang) / 2, (1 + yang) / 2], atol=1e-3)
    assert_within_errors(table.field, table.field_error, -8, 1e-3)


def blume_capel_line(temperature, width=9):
    """The crystal field at which the three largest eigenvalues of a strip's transfer matrix are closest."""
    spin = np.array([-1, 0, 1])
    rows, bond = np.array(list(product(spin, repeat=width))), np.exp(np.outer(spin, spin) / temperature)

    def spread(crystal_field):
        energy = (crystal_field * rows**2 - rows * np.roll(rows, 1, axis=1)).sum(axis=1)
        half = np.exp(-energy / (2 * temperature))

        def transfer(vector):
            vector = half * vector
            for _ in range(width):
                vector = (bond @ vector.reshape(3, -1)).T.ravel()
            return half * vector

        start = np.random.default_rng(0).random(len(rows))
        return np.ptp(np.log(eigsh(LinearOperator((len(rows),) * 2, transfer), 3, v0=start)[0]))

    return minimize_scalar(spread, bounds=(1.96, 2), options={"xatol": 1e-7}).x


@pytest.mark.slow
def test_two_phases_of_one_energy_get_their_weights():
    """At the transition, two of the three phases are magnetized. They count together in the diagram."""
    settings = {"model": "blume-capel", "size": 16, "crystal_field": 1.99681, "temperature_range": "0.4:0.6"}
    result = run(**settings, macrostate="vacancies", target_error=0.015)
    table, line = result.thermodynamics(0.4), result.phase_diagram([0.4, 0.5, 0.55])
    crystal_field = 1.99681 + line.field - line.temperature * np.log(2) / 256 / (line.high - line.low)
    print(table, line, crystal_field, sep="\n")
    assert_within_errors(table.magnetization, table.magnetization_error, 0.660, 0.008)
    np.testing.assert_allclose(crystal_field, list(map(blume_capel_line, line.temperature)), atol=3e-4)
