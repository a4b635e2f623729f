"""Properties that hold exactly, whatever the seed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from scipy.special import logsumexp
from truth import run

from tmmc_mpi._data.plan import Window, rate_table
from tmmc_mpi._data.tally import HITS, MOST_BLOCKS, MOST_CHAINS, MOVES, WEIGHT, Tally, lay_out
from tmmc_mpi._estimate.solve import solve
from tmmc_mpi._estimate.symmetry import fold
from tmmc_mpi._geometry.graphs import satisfying_spins
from tmmc_mpi._geometry.lattice import Lattice
from tmmc_mpi._kernels.primitives import random_bits, random_state
from tmmc_mpi._readers.build import build_model
from tmmc_mpi._settings.job import make_job

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)
DEGREES = {"chain": (1, 2), "square": (2, 4), "cubic": (3, 6), "triangular": (2, 6), "honeycomb": (2, 3)}


def model_of(**choices):
    return build_model(make_job(choices))


@seeded
@given(some.sampled_from(list(DEGREES)), some.lists(some.integers(2, 7), min_size=3, max_size=3))
def test_periodic_lattices_are_regular_and_two_coloured_where_they_should_be(lattice, sides):
    dimensions, degree = DEGREES[lattice]
    sides = tuple(sides[:dimensions])
    grid = Lattice(lattice, sides)
    sites, bonds = grid.sites, grid.bonds()
    assert set(np.bincount(bonds.ravel(), minlength=sites)) == {degree}
    bipartite = lattice == "honeycomb" or (lattice != "triangular" and not any(side % 2 for side in sides))
    assert bool(satisfying_spins(sites, bonds, np.zeros(len(bonds), bool))) == bipartite


@pytest.mark.parametrize(
    ("choices", "mirror", "anchored"),
    [
        ({"size": 4}, True, True),
        ({"size": 5}, False, True),
        ({"size": 4, "model": "spin-glass"}, True, False),
        ({"size": 4, "model": "potts", "states": 3}, False, True),
        ({"size": 8, "energy_range": "-100:0"}, False, True),
    ],
)
def test_a_model_claims_only_the_facts_that_it_has(choices, mirror, anchored):
    spectrum = model_of(**choices).spectrum
    assert (spectrum.mirror, spectrum.anchor >= 0) == (mirror, anchored)


def test_the_kernels_random_stream_is_numpys():
    seed = np.random.SeedSequence(7)
    state = random_state(seed)
    with np.errstate(over="ignore"):
        ours = [random_bits.py_func(state) for _ in range(20)]
    assert ours == list(np.random.SFC64(seed).random_raw(20))


@pytest.mark.parametrize(
    ("walker", "sweeps"), [("nfold", 2e3), ("single", 5e3), ("vector", 2e4), ("ladder", 1e6)]
)
def test_the_moves_from_a_level_obey_both_sum_rules(walker, sweeps):
    result = run(size="6x8", walker=walker, sweeps=sweeps)
    np.testing.assert_allclose(result.transition_matrix.sum(axis=1), 1)
    mean_change = result.transition_matrix @ result.delta_energy
    np.testing.assert_allclose(mean_change * result.sites, -4 * result.energy, atol=1e-8)


def exact_tally(model, columns):
    """The sums of a walker that has met every state once."""
    spectrum = model.spectrum
    spins = 2 * np.indices([2] * model.sites).reshape(model.sites, -1) - 1
    couplings = np.zeros((model.sites, model.sites))
    np.add.at(couplings, tuple(model.bonds.T), model.couplings)
    change = 2 * spins * ((couplings + couplings.T) @ spins)
    level = np.rint((-change.sum(axis=0) / 4 - spectrum.origin) / spectrum.step).astype(int)
    counts = np.array([(change == jump * spectrum.step).sum(axis=0) for jump in spectrum.offsets])
    rows = np.zeros((len(level), columns.width))
    rows[:, [HITS, WEIGHT, columns.observations]] = 1
    rows[:, columns.moves] = counts.T
    first, second = np.tril_indices(columns.classes)
    rows[:, columns.products :] = np.concatenate([counts, counts[first] * counts[second]]).T
    tally = Tally.empty(spectrum.rows, columns)
    np.add.at(tally.total, level, rows)
    return tally


@seeded
@given(some.integers(0, 1000), some.sampled_from(["2x4", "3x3", "3x4"]))
def test_exact_sums_give_the_exact_density(disorder_seed, size):
    model = model_of(model="spin-glass", size=size, disorder_seed=disorder_seed, both_halves=True)
    columns = lay_out(model.spectrum, counts_made=False)
    tally = exact_tally(model, columns)
    for estimator in ("generalized", "weighted", "unweighted"):
        estimate = solve(model.spectrum, columns, tally, estimator)
        assert estimate.covered
        np.testing.assert_allclose(np.exp(estimate.ln_dos), tally.total[estimate.cells, WEIGHT], rtol=1e-7)


def test_a_level_and_its_mirror_image_have_the_same_exact_sums():
    model = model_of(model="spin-glass", size="2x6", both_halves=True)
    columns = lay_out(model.spectrum, counts_made=False)
    total = exact_tally(model, columns).total
    np.testing.assert_array_equal(fold(model.spectrum, columns, total), 2 * total)


def test_a_missing_level_is_noticed():
    model = model_of(model="spin-glass", size="3x4")
    columns = lay_out(model.spectrum, counts_made=False)
    tally = exact_tally(model, columns)
    tally.total[np.flatnonzero(tally.total[:, WEIGHT])[0]] = 0
    assert not solve(model.spectrum, columns, tally).covered


def test_the_constraints_hold_exactly():
    result = run(size=8, sweeps=3e3)
    assert result.ln_dos[0] == pytest.approx(np.log(2), abs=1e-12)
    assert logsumexp(result.ln_dos) == pytest.approx(64 * np.log(2), abs=1e-9)
    np.testing.assert_array_equal(result.ln_dos, result.ln_dos[::-1])


@seeded
@given(some.integers(1, MOST_CHAINS), some.lists(some.integers(1, 100), min_size=1, max_size=40))
def test_joining_blocks_loses_no_sample_and_mixes_no_chains(chains, lengths):
    columns = lay_out(model_of(size=4).spectrum, counts_made=False)
    tally = Tally.empty(chains, columns)
    for length in lengths:
        for chain in range(chains):
            tally.add(chain, length, np.outer(np.arange(chains) == chain, np.full(columns.width, length)))
    assert len(tally.blocks) == min(MOST_BLOCKS, chains * len(lengths))
    assert all(
        block.sums[:, MOVES].sum() == block.sums[block.chain, MOVES] == block.moves for block in tally.blocks
    )
    np.testing.assert_array_equal(
        sum(block.sums for block in tally.blocks), tally.total[:, : columns.blocked]
    )


@seeded
@given(some.integers(0, 1000), some.integers(0, 20), some.booleans())
def test_rates_keep_detailed_balance_and_are_the_windows_own_only_at_its_walls(seed, first, glauber):
    spectrum = model_of(size=8, both_halves=True).spectrum
    ln_weight = 3 * np.random.default_rng(seed).normal(size=spectrum.cells)
    window, everything = Window(first, first + 20, 0, 0), Window(0, spectrum.last, 0, 0)
    rates = rate_table(spectrum, window, ln_weight, glauber)
    flux = rates * np.exp(ln_weight)[:, None]
    for jump in (1, 2):
        np.testing.assert_allclose(flux[:-jump, 2 + jump], flux[jump:, 2 - jump])
    # This is what lets an exchange between windows be accepted outright.
    inside = window.holds(np.arange(spectrum.cells))
    np.testing.assert_array_equal(rates[inside], rate_table(spectrum, everything, ln_weight, glauber)[inside])
