"""Users' own moves against exact counts."""

import math
from collections import Counter

import numpy as np
import pytest
from custom_models import coins, density_of, every_toss, example, relative
from truth import assert_agrees, assert_within_errors, run, z_scores

import tmmc_mpi

VALUES = [1, 1, 1, 2, 2, 2, 3, 3, 5, 5, 8, 13]
ENERGIES, HEADS = every_toss(VALUES)
LOPSIDED = coins(VALUES, reluctance=4.0, observables={"heads": lambda heads: heads.sum()})


def test_lopsided_proposals_give_the_exact_counts_and_averages():
    result = run(model=LOPSIDED, sweeps=2e5)
    assert_agrees(result, density_of(ENERGIES))
    assert result.normalization == "total" and result.check()["trusted"]
    assert result.check()["detailed_balance"]["passed"]
    assert result.lowest_configuration.dtype == bool and not result.lowest_configuration.any()
    np.testing.assert_allclose(result.transition_matrix.sum(axis=1), 1)
    assert len(result.microcanonical().energy) > 40

    table, weight = result.thermodynamics([3.0]), np.exp(-ENERGIES / 3)
    mean, square = (np.average((HEADS / 12) ** power, weights=weight) for power in (1, 2))
    assert_within_errors(table.heads, table.heads_error, mean, 0.003)
    assert_within_errors(
        table.heads_fluctuation, table.heads_fluctuation_error, 12 * (square - mean**2), 0.003
    )
    assert "magnetization" not in table


def test_lopsided_proposals_fail_without_their_ln_ratio():
    result = run(model=coins(VALUES, reluctance=4.0, says_so=False), sweeps=5e4)
    assert np.abs(z_scores(result.ln_dos, result.ln_dos_error, density_of(ENERGIES).ln_dos)).max() > 50


def test_a_range_narrower_than_the_moves_holds_the_states_that_only_a_detour_reaches():
    """The coin of 3 alone is no single move from any other state with an energy from 1 to 3."""
    result = run(model=LOPSIDED, energy_range="1:3", sweeps=2e5)
    assert_agrees(result, relative(density_of(ENERGIES, 1, 3)))


def test_a_model_whose_own_range_cuts_off_states_says_so():
    result = run(model=coins(VALUES, energy_range=(1, 3)), sweeps=2e4, temperature_range="1:3")
    assert result.normalization == "relative" and np.isnan(result.thermodynamics([2.0]).energy).all()
    assert all(
        any(words in text for text in result.warnings) for words in ("cut off", "ln_total is not used")
    )


def test_a_jump_far_above_the_range_spoils_only_the_high_temperatures():
    table = run(model=coins([*VALUES, 300], energy_range=(0, 60)), sweeps=5e4).thermodynamics([1.0, 300.0])
    exact = np.average(ENERGIES, weights=np.exp(-ENERGIES)) / 13
    assert_within_errors(table.energy[0], table.energy_error[0], exact, 0.005)
    assert np.isnan(table.energy[1])


def test_a_gap_is_crossed_by_one_long_jump():
    values = [2, 2, 4, 4, 6, 6, 8, 300]
    assert_agrees(run(model=coins(values), sweeps=1e5), density_of(every_toss(values)[0]))


@pytest.mark.parametrize("low", [-ENERGIES.max(), -20])
def test_jumps_beyond_the_matrix_bias_nothing(low, monkeypatch):
    """Only they can show that states lie below -20, which a level of the matrix cannot hold."""
    monkeypatch.setattr("tmmc_mpi._models.custom.spectrum._LEAST_REACH", 3)
    monkeypatch.setattr("tmmc_mpi._models.custom.spectrum._LARGE_MATRIX", {True: 0})
    result, truth = run(model=coins(-np.array(VALUES), energy_range=(low, 0))), density_of(-ENERGIES, low)
    assert result.delta_energy.max() == 3
    assert_agrees(result, relative(truth) if low == -20 else truth)


@pytest.mark.parametrize("count", [256, pytest.param(2000, marks=pytest.mark.slow)])
def test_stage_1_finds_both_ends_of_a_long_range(count):
    result = run(model=coins([1] * count), sweeps=0)
    assert np.array_equal(result.energy, np.arange(count + 1))


def test_a_steep_fixed_weight_is_followed_to_the_end():
    truth = density_of(every_toss([-1] * 14)[0])
    truth.ln_dos -= 4 * truth.energy**2
    assert_agrees(run(model=coins([-1] * 14, stiffness=4.0), sweeps=1e5), relative(truth))


def test_states_on_the_edge_of_two_bins_stay_in_one():
    result = run(model=coins(0.1 * np.array(VALUES), bin_width=0.2), sweeps=2e5)
    truth = density_of(0.2 * np.rint(ENERGIES / 2))
    assert_agrees(result, truth)
    table = result.thermodynamics([0.8])
    exact = np.average(0.1 * ENERGIES, weights=np.exp(-0.1 * ENERGIES / 0.8)) / 12
    assert_within_errors(table.energy, table.energy_error, exact, 0.001)


def test_a_canonical_run_and_a_merge_agree_with_the_sums():
    settings = {"model": LOPSIDED, "algorithm": "metropolis", "temperatures": "2,4", "sweeps": 5e4}
    table = tmmc_mpi.merge(run(**settings), run(**settings, seed=2)).thermodynamics([2.0, 4.0])
    exact = [np.average(ENERGIES, weights=np.exp(-ENERGIES / temperature)) / 12 for temperature in (2, 4)]
    assert_within_errors(table.energy, table.energy_error, exact, 0.005)


def chains(length):
    """Every self-avoiding walk from site 0."""
    found = [(0,)]
    for _ in range(length - 1):
        ends = ((chain, chain[-1] + step) for chain in found for step in example("hp_protein").STEPS)
        found = [(*chain, end) for chain, end in ends if end not in chain]
    return found


def test_every_pull_move_has_exactly_one_reverse():
    hp, pulls, new = example("hp_protein"), Counter(), [0] * 6
    for chain in chains(6):
        for head, back, first, second in np.ndindex(6, 2, 4, 4):
            if hp.pull(chain, new, head, 2 * back - 1, hp.STEPS[first], hp.STEPS[second]):
                pulls[chain, tuple(site - new[0] for site in new)] += 1
    assert {end for _, end in pulls} == set(chains(6))
    assert all(count == pulls.get((end, start)) for (start, end), count in pulls.items())


@pytest.mark.slow
def test_an_hp_chain_matches_its_enumeration():
    sequence, sites = example("hp_protein").SEQUENCE[:13], np.array(chains(13))
    pairs = [(i, j) for i in range(13) for j in range(i + 2, 13) if sequence[i] == sequence[j] == "H"]
    energies = -sum(np.isin(sites[:, i] - sites[:, j], example("hp_protein").STEPS) * 1 for i, j in pairs)
    result = run(model=example("hp_protein").protein(sequence), sweeps=1e7)
    assert_agrees(result, relative(density_of(energies)), precision=0.02)
    assert result.check()["detailed_balance"]["passed"]


@pytest.mark.slow
def test_twenty_queens_have_39_billion_solutions():
    result = run(model=example("queens").queens(20), sweeps=6e7)
    assert result.energy[0] == 0 and result.check()["trusted"]
    assert_within_errors(result.ln_dos[0], result.ln_dos_error[0], math.log(39_029_188_884), precision=0.01)
