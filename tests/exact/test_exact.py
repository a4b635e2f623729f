"""The exact solutions against each other, and against sums over states written as plainly as possible."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from tmmc_mpi import exact
from tmmc_mpi._data.errors import InputError

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)


def torus(*sides):
    grid = np.arange(np.prod(sides)).reshape(sides)
    return np.concatenate([np.c_[grid.ravel(), np.roll(grid, 1, axis).ravel()] for axis in range(len(sides))])


def chain(sites, periodic):
    return torus(sites)[0 if periodic else 1 :]


def assert_same_levels(found, expected):
    assert_allclose(found.energy, expected[0], atol=1e-12)
    assert_allclose(found.ln_dos, expected[1], atol=1e-12)


def levels_of(energies):
    energy, counts = np.unique(energies, return_counts=True)
    return energy, np.log(counts)


def thermodynamics_of(energy, ln_dos, sites, temperature):
    ln_z = logsumexp(ln_dos - energy / temperature)
    probability = np.exp(ln_dos - energy / temperature - ln_z)
    mean = probability @ energy / probability.sum()
    return {
        "temperature": temperature,
        "energy": mean / sites,
        "specific_heat": probability @ (energy - mean) ** 2 / temperature**2 / sites,
        "free_energy": -temperature * ln_z / sites,
        "entropy": (ln_z + mean / temperature) / sites,
    }


@st.composite
def graphs(draw):
    sites = draw(st.integers(1, 6))
    site, weight = st.integers(0, sites - 1), st.integers(-9, 9)
    bonds = draw(st.lists(st.tuples(site, site), max_size=10))
    return sites, bonds, [draw(weight) for _ in bonds], [draw(weight) for _ in range(sites)]


@seeded
@given(graphs())
def test_ising_enumeration_matches_a_plain_sum_although_tenths_round(graph):
    sites, bonds, couplings, fields = graph
    cells = Counter()
    for s in itertools.product((-1, 1), repeat=sites):
        energy = -sum(w * s[i] * s[j] for (i, j), w in zip(bonds, couplings, strict=True)) - np.dot(fields, s)
        cells[energy, sum(s)] += 1
    energy, ln_dos = levels_of([energy for energy, _ in cells.elements()])
    problem = sites, bonds, np.multiply(couplings, 0.1), np.multiply(fields, 0.1)

    assert_same_levels(exact.enumerate_ising(*problem), (energy / 10, ln_dos))
    joint = exact.enumerate_joint(*problem)
    assert_array_equal(joint.magnetization, range(-sites, sites + 1, 2))
    assert_allclose(np.exp(joint.ln_dos), [[cells[e, m] for m in joint.magnetization] for e in energy])


@seeded
@given(graphs(), st.integers(2, 3), st.sampled_from([1.0, -0.5, 0.0]))
def test_potts_enumeration_matches_a_plain_sum(graph, states, coupling):
    sites, bonds, *_ = graph
    colourings = itertools.product(range(states), repeat=sites)
    energies = [-coupling * sum(s[i] == s[j] for i, j in bonds) for s in colourings]
    assert_same_levels(exact.enumerate_potts(sites, bonds, states, coupling), levels_of(energies))


def test_joint_enumeration_over_several_chunks_has_the_right_margins():
    joint = exact.enumerate_joint(20, torus(4, 5), 1.0)
    assert_allclose(logsumexp(joint.ln_dos, axis=1), exact.ising_square(4, 5).ln_dos)
    assert_allclose(np.exp(joint.ln_dos).sum(axis=0)[:4], [1, 20, 190, 1140])


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("sites", [2, 3, 6, 7])
def test_chains_match_enumeration(sites, periodic):
    bonds = chain(sites, periodic)
    assert_same_levels(exact.ising_chain(sites, periodic), exact.enumerate_ising(sites, bonds, 1.0))
    for states in (2, 3, 5):
        expected = exact.enumerate_potts(sites, bonds, states)
        assert_same_levels(exact.potts_chain(sites, states, periodic), expected)


def test_a_long_chain_has_all_its_states():
    assert logsumexp(exact.potts_chain(100_001, 64).ln_dos) == pytest.approx(100_001 * np.log(64), rel=1e-13)


@pytest.mark.parametrize("sides", [(2, 2), (2, 3), (5, 2), (3, 3), (3, 4), (4, 4), (5, 4), (3, 7)])
def test_beale_matches_enumeration(sides):
    assert_same_levels(exact.ising_square(*sides), exact.enumerate_ising(np.prod(sides), torus(*sides), 1.0))


@pytest.mark.parametrize("sides", [(2, 3), (4, 4), (9, 14), (15, 15), (24, 24)])
def test_beale_has_all_states_and_matches_kaufman(sides):
    sites, levels = np.prod(sides), exact.ising_square(*sides)
    assert logsumexp(levels.ln_dos) == pytest.approx(sites * np.log(2), rel=1e-14)
    for temperature in (0.05, 0.5, 2.0, 2 / np.arcsinh(1), 3.0, 1e3):
        found = exact.ising_square_thermodynamics(*sides, [temperature])
        for name, value in thermodynamics_of(*levels, sites, temperature).items():
            assert_allclose(found[name], value, rtol=1e-8, err_msg=name)


def test_a_large_lattice_follows_the_series_at_both_ends():
    found = exact.ising_square_thermodynamics(256, 256, [0.05, 1e3])
    assert_allclose(found["energy"], [-2, -2e-3], rtol=1e-5)
    assert_allclose(found["specific_heat"], [160**2 * np.exp(-160), 2e-6], rtol=1e-5)
    assert_allclose(found["entropy"], [np.log(2) / 256**2, np.log(2)], rtol=1e-5)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("temperature", [0.05, 0.7, 100.0])
def test_xy_chain_matches_quadrature(temperature, periodic):
    points = 96  # the trapezoidal rule converges exponentially on a circle
    first, second = 2 * np.pi * np.indices((points, points)).reshape(2, -1) / points
    energy = -np.cos(first) - np.cos(second - first) - periodic * np.cos(second)
    found = exact.xy_chain_thermodynamics(3, [temperature], periodic)
    for name, value in thermodynamics_of(
        energy, np.log((2 * np.pi) ** 3 / points**2), 3, temperature
    ).items():
        assert_allclose(found[name], value, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (exact.enumerate_ising, (31, torus(31), 1.0), "limit is 30"),
        (exact.enumerate_joint, (3, [(0, -1)], 1.0), "from 0 to 2"),
        (exact.enumerate_ising, (3, torus(3), [1.0, 2.0]), "couplings"),
        (exact.enumerate_potts, (16, torus(4, 4), 4), "too many"),
        (exact.ising_square, (1, 4), "rows"),
        (exact.ising_square_thermodynamics, (4, 4, [0.0]), "positive"),
    ],
)
def test_impossible_requests_are_refused(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)
