"""The tests' own exact answers, against a sum over every state."""

import itertools

import numpy as np
import pytest
import strips


@pytest.mark.parametrize("seed", range(4))
def test_summing_out_sites_agrees_with_listing_every_state(seed):
    random = np.random.default_rng(seed)
    sites, values, temperatures = 7, [-1, 0, 2], np.array([0.01, 0.7, 5, np.inf])
    terms = [
        (random.integers(sites - 1, size=(4, k)), random.normal(size=[3] * k), random.normal(size=4))
        for k in (1, 2, 3)
    ]
    signs = random.choice([-1, 1], sites)
    found = strips.thermodynamics(sites, values, terms, temperatures, {"pairs": terms[1:2]}, signs)

    states = np.array(list(itertools.product(range(3), repeat=sites)))
    parts = [table[tuple(states[:, rows].T)].T @ weights for rows, table, weights in terms]
    energy, size = sum(parts), np.abs(np.array(values)[states] @ signs) / sites
    chance = np.exp(-np.outer(1 / temperatures, energy - energy.min()))
    chance /= chance.sum(axis=1, keepdims=True)

    def variance(quantity):
        return (chance * (quantity - (chance @ quantity)[:, None]) ** 2).sum(axis=1)

    expected = {
        "energy": chance @ energy / sites,
        "specific_heat": variance(energy) / temperatures**2 / sites,
        "entropy": -(chance * np.log(np.maximum(chance, 1e-300))).sum(axis=1) / sites,
        "magnetization": chance @ size,
        "susceptibility": sites * variance(size) / temperatures,
        "pairs": chance @ parts[1] / sites,
        "pairs_fluctuation": variance(parts[1]) / sites,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(found, name), value, atol=1e-10, err_msg=name)
