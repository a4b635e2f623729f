"""The structure factor, the order at a wave vector, the correlation length and configurations."""

from functools import cache
from itertools import permutations, product

import numpy as np
import pytest
from launchers import slow
from scipy.stats import chisquare
from small_systems import Enumeration, wave_vectors_of
from truth import assert_within_errors, rms, run, z_scores

import tmmc_mpi as tm

PI, TEMPERATURES = np.pi, np.array([1.6, 2.3, 4.0])
EVERYTHING = "structure-factor,correlation-length,configurations"
STRIPES = [(PI, 0), (0, PI)]


@cache
def square(*couplings):
    return Enumeration.of_spins(tm.Lattice("square", 4), couplings)


def true_columns(truth, arms, temperatures=TEMPERATURES):
    steps = PI / 2 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    beside = (np.array(arms)[:, None] + steps).reshape(-1, 2)
    peak, near = (truth.structure_factor(vectors, temperatures).mean(axis=1) for vectors in (arms, beside))
    return truth.order_columns(np.linalg.norm(truth.modes(arms), axis=1) / 16, temperatures) | {
        "correlation_length": np.sqrt(peak / near - 1) / (2 * np.sin(PI / 4)),
        "uniform_magnetization": truth.mean(np.abs(truth.states.mean(axis=1)), temperatures),
    }


def assert_columns(result, columns, temperatures=TEMPERATURES, precision=0.1):
    table = result.thermodynamics(temperatures)
    for name, truth in columns.items():
        assert_within_errors(table[name] / truth, table[f"{name}_error"] / truth, 1, precision)


def assert_structure_factor(result, truth, temperature, precision=0.1):
    table = result.structure_factor(temperature)
    (known,) = truth.structure_factor(wave_vectors_of(table), [temperature])
    assert_within_errors(table.structure_factor / known, table.structure_factor_error / known, 1, precision)


WALKERS = {
    "vector": {},
    "tempering": {"temperature_range": "1.5:5"},
    "ladder": {"walker": "ladder", "temperature_range": "1.5:5", "sweeps": 3e6},
    "nfold": {"walker": "nfold", "sweeps": 1e6},  # few flips end in the ground state, so few snapshots do
    "single": {"walker": "single"},
    "canonical": {"algorithm": "metropolis", "temperatures": "1.6,2.3,4", "walker": "nfold", "sweeps": 3e5},
    "adaptive": {"algorithm": "1", "walker": "nfold", "sweeps": 3e5},
    "binned": {"coupling": "1,-0.7312345"},
    "binned single": {"coupling": "1,-0.7312345", "walker": "single", "sweeps": 2e6},
}


@pytest.mark.parametrize("walker", [*list(WALKERS)[:2], *slow(*list(WALKERS)[2:])])
def test_the_j1_j2_model_has_stripes(walker):
    settings = {"size": 4, "coupling": "1,-1", "sweeps": 1e6} | WALKERS[walker]
    result = run(measure=EVERYTHING, ordering_vector="auto", **settings)
    truth = square(*map(float, settings["coupling"].split(",")))
    assert result.ordering_vector == (0.5, 0) and "(1/2, 0) and 1 more" in repr(result)
    assert_columns(result, true_columns(truth, STRIPES), precision=0.25)
    assert len(result.structure_factor(2.3).qx) == 16
    for temperature in TEMPERATURES[1:]:
        assert_structure_factor(result, truth, temperature, precision=0.2)


@pytest.mark.parametrize("settings", [{}, {"temperature_range": "1.5:5"}])
def test_configurations_have_the_canonical_statistics(settings):
    result, truth = (
        run(size=4, coupling="1,-1", measure="configurations", sweeps=4e6, **settings),
        square(1, -1),
    )
    drawn = result.configurations(2.3, 1000)
    assert drawn.shape == (1000, 16) and set(drawn.ravel()) == {-1, 1}
    states = (drawn > 0) @ 2 ** np.arange(16)[::-1]

    def p_value(values, temperature):
        kinds = np.unique(values, return_inverse=True)[1]
        expected = 1000 * np.bincount(kinds, truth.probability(temperature))
        pooled = np.unique(np.where(expected > 10, np.arange(len(expected)), -1), return_inverse=True)[1]
        return chisquare(
            np.bincount(pooled[kinds[states]], minlength=pooled.max() + 1), np.bincount(pooled, expected)
        )[1]

    assert p_value(truth.energy, 2.3) > 1e-3 and p_value(truth.energy, 2.6) < 1e-6
    assert p_value(truth.modes(STRIPES).real.round() @ [1, 100], 2.3) > 1e-3
    assert (result.configurations(2.3, 5) != result.configurations(2.3, 5, seed=1)).any()
    with pytest.raises(tm.InputError, match="kept enough for"):
        result.configurations(2.3, 10**6)


def test_a_given_vector_and_the_models_own_order():
    result = run(size=4, coupling="1,-1", measure="correlation-length", ordering_vector="0,1/2", sweeps=1e6)
    assert_columns(result, true_columns(square(1, -1), STRIPES))
    result = run(size=4, coupling="-1,0.5", measure="correlation-length", temperature_range="3.5:6")
    assert_columns(result, true_columns(square(-1, 0.5), [(PI, PI)], TEMPERATURES + 2), TEMPERATURES + 2)


@pytest.mark.parametrize("walker", ["ladder", *slow("vector")])
def test_the_mirrored_half_of_a_spectrum_is_measured_too(walker):
    """Above the middle, a ferromagnet's states are those of the antiferromagnet. The chain is solved."""
    result = run(lattice="chain", size=40, measure="structure-factor", walker=walker, sweeps=2e6)
    assert result._record.model.spectrum.half
    for temperature in (2.0, 1e3):
        table, bond, steps = result.structure_factor(temperature), np.tanh(1 / temperature), np.arange(40)
        known = np.cos(np.outer(table.qx, steps)) @ (bond**steps + bond ** (40 - steps)) / (1 + bond**40)
        assert_within_errors(table.structure_factor / known, table.structure_factor_error / known, 1, 0.06)


def test_a_lattice_with_a_basis_and_three_values():
    grid = tm.Lattice("honeycomb", 2)
    model = tm.Model(grid, [-1, 0, 2], [tm.Term(grid.bonds(), lambda a, b: a * b)])
    result = run(model=model, measure="structure-factor", temperature_range="2:6", sweeps=1e6)
    assert_structure_factor(result, Enumeration.of_spins(grid, [-1], values=(-1, 0, 2)), 3.0)


def test_potts_spins_are_the_corners_of_a_simplex():
    grid, states = tm.Lattice("square", 3), np.array(list(product(range(3), repeat=9)))
    energy = -(states[:, grid.bonds()[:, 0]] == states[:, grid.bonds()[:, 1]]).sum(axis=1)
    truth = Enumeration(np.exp(2j * PI * states / 3), energy, grid.positions)
    assert_structure_factor(run(model="potts", states=3, size=3, measure="structure-factor"), truth, 1.2)


def test_an_alloy_has_a_column_for_each_two_elements():
    grid, names = tm.Lattice("square", "2x4"), ["Ni", "Al", "Co"]
    table = np.array([[0, -1, 0.3], [-1, 0, 0], [0.3, 0, 0.2]])
    model = tm.Model(grid, names, [tm.Term(grid.bonds(), table)], composition={"Ni": 4, "Al": 2, "Co": 2})
    result = run(
        model=model, measure="structure-factor,configurations", temperature_range="0.5:3", sweeps=1e6
    )
    states = np.array(sorted(set(permutations([0, 0, 0, 0, 1, 1, 2, 2]))))
    truth = Enumeration(states, table[tuple(states[:, grid.bonds()].T)].sum(axis=0), grid.positions)
    found = result.structure_factor(1.0)
    waves = [truth.modes(wave_vectors_of(found), (states == n) - (states == n).mean()) for n in range(3)]
    for one, other in [(1, 1), (1, 2), (1, 0), (2, 2), (2, 0), (0, 0)]:
        name = f"structure_factor_{names[one]}_{names[other]}"
        (known,) = truth.mean((waves[one] * waves[other].conj()).real / 8, [1.0])
        assert_within_errors(found[name], found[f"{name}_error"], known, 0.02)
    assert sorted(result.configurations(1.0, 3)[2]) == sorted(np.array(names)[states[0]])


@pytest.mark.parametrize("gold", [27, 54])
def test_an_fcc_alloy_is_named_by_its_wave_vector(gold):
    grid = tm.Lattice("fcc", 3)
    terms = [tm.Term(grid.bonds(), [[1, -1], [-1, 1]]), tm.Term(grid.bonds(2), [[-0.2, 0.2], [0.2, -0.2]])]
    model = tm.Model(grid, ["Cu", "Au"], terms, composition={"Cu": 108 - gold, "Au": gold})
    result = run(model=model, ordering_vector="auto", temperature_range="1:5", sweeps=2e5)
    assert result.ordering_vector == (1, 0, 0) and "Q = (1, 0, 0) and 2 more" in repr(result)
    cold, hot = result.thermodynamics([1, 5]).magnetization
    assert 0.99 < cold < 1.0001 and hot < 0.4


@pytest.mark.parametrize(
    ("settings", "vector"),
    [
        ({"model": "xy", "lattice": "triangular", "size": 6, "coupling": -1}, (1 / 3, 1 / 3)),
        ({"model": "heisenberg", "lattice": "honeycomb", "size": 3, "coupling": -1}, (1, 0)),
        ({"model": "xy", "lattice": "honeycomb", "size": 3}, (0, 0)),
    ],
)
def test_perfect_order_of_vector_spins_has_length_one(settings, vector):
    result = run(
        ordering_vector="auto", measure="configurations", temperature_range="0.02:1", sweeps=1e5, **settings
    )
    assert result.ordering_vector == pytest.approx(vector)
    assert 0.97 < result.thermodynamics(0.02).magnetization[0] < 1
    assert result.configurations(0.5, 2).shape == (2, *result.lowest_configuration.shape)


@pytest.mark.parametrize("settings", [{"size": 2}, {"size": 3, "boundary": "open"}, {"size": 6, "field": 1}])
def test_a_ferromagnet_orders_at_zero(settings):
    assert run(ordering_vector="auto", temperature_range="2:4", sweeps=2e4, **settings).ordering_vector == (
        0,
        0,
    )


def test_a_lattice_gas_is_not_ordered_by_its_density():
    grid = tm.Lattice("square", 4)
    terms = [tm.Term(grid.bonds(), lambda a, b: 4 * a * b), tm.Term(grid.singles(), [0, -8])]
    result = run(model=tm.Model(grid, [0, 1], terms), ordering_vector="auto", temperature_range="1.5:5")
    assert result.ordering_vector == (0.5, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("walker", ["vector", "tempering", "ladder", "nfold", "binned"])
def test_the_error_bars_match_the_scatter(walker):
    settings = {"size": 4, "coupling": "1,-1", "sweeps": 3e5} | WALKERS[walker]
    truth, scores = square(*map(float, settings["coupling"].split(","))), []
    columns = true_columns(truth, STRIPES)
    for seed in range(20):
        result = run(measure="correlation-length", ordering_vector="1/2,0", **settings | {"seed": seed})
        table = result.thermodynamics(TEMPERATURES)
        scores.append([z_scores(table[name], table[f"{name}_error"], columns[name]) for name in columns])
    print(walker, rms(scores), np.mean(scores, axis=0).round(1).tolist())
    assert 0.75 < rms(scores) < 1.3 and np.abs(np.mean(scores, axis=0)).max() < 0.9
