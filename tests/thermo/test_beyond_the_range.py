"""States outside a model's own energy range, which a few long moves lead to."""

import numpy as np
import pytest
from truth import assert_within_errors, run

import tmmc_mpi as tm


def switches(last):
    """Twenty that cost 1, and one whose cost always leaves the range."""
    weights = np.append(np.ones(20), last)

    def propose(state, move, random):
        site = random.integers(0, 21)
        move[0] = site
        return weights[site] * (1 - 2 * state[site]), 0.0

    def apply(state, move):
        state[int(move[0])] = 1 - state[int(move[0])]

    return tm.CustomModel(
        sites=21,
        start=lambda random: np.zeros(21),
        energy=lambda state: (state * weights).sum(),
        propose=propose,
        apply=apply,
        energy_range=(0, 30),
        step=1,
    )


@pytest.mark.parametrize("depth", [50, 25])
def test_states_far_below_the_range_leave_no_temperature(depth):
    result = run(model=switches(-depth), sweeps=2e4)
    assert np.isnan(result.thermodynamics([1.0, 20.0, 200.0]).energy).all()
    with pytest.raises(tm.InputError, match="energy_range"):
        result.thermodynamics()


def test_states_far_above_the_range_count_only_where_they_weigh():
    table = run(model=switches(50), sweeps=1e5).thermodynamics([1.0, 3.0, 20.0])
    exact = (20 / (1 + np.exp(1 / table.temperature)) + 50 / (1 + np.exp(50 / table.temperature))) / 21
    assert_within_errors(table.energy[:2], table.energy_error[:2], exact[:2], 0.005)
    assert np.isnan(table.energy[2])
