"""What an Ising model claims to know of its lowest and highest states, against a list of every state."""

import itertools

import numpy as np
import pytest

from tmmc_mpi._models.pairs.ising import ising_model
from tmmc_mpi._readers.build import build_model
from tmmc_mpi._settings.job import make_job

SITES = 8
STATES = np.array(list(itertools.product([-1, 1], repeat=SITES)))


def problem(seed):
    """Sparse, and mostly a ferromagnet in disguise, with fields on a few sites."""
    random = np.random.default_rng(seed)
    pairs = np.array(list(itertools.combinations(range(SITES), 2)))
    bonds, hidden = random.choice(pairs, 7, replace=False), random.choice([-1, 1], SITES)
    sizes = random.uniform(0.01, 2, 7 + SITES) if seed % 2 else random.integers(1, 3, 7 + SITES) * 1.0
    terms = np.concatenate([hidden[bonds].prod(axis=1), hidden * (random.random(SITES) < 0.3)]) * sizes
    terms *= random.choice([1, -1], len(terms), p=[0.9, 0.1]) * random.choice([1, -1])
    return bonds, terms[:7], terms[7:]


@pytest.mark.parametrize("joint", [False, True])
def test_known_ends_and_counts_are_true(joint):
    anchored = 0
    for seed in range(0, 120, 2 if joint else 1):
        bonds, couplings, fields = problem(seed)
        model = ising_model("", bonds, couplings, fields, make_job({"size": 4, "joint": joint}))
        spectrum, bound = model.spectrum, np.abs(couplings).sum() + np.abs(fields).sum()
        energy = -STATES[:, bonds].prod(axis=2) @ couplings - STATES @ fields
        assert spectrum.lowest_known == np.isclose(energy.min(), -bound)
        assert spectrum.highest_known == np.isclose(energy.max(), bound)
        if spectrum.lowest_known:
            assert energy[(model.ground_state == STATES).all(axis=1)] == pytest.approx([-bound])
        if spectrum.anchor >= 0:
            anchored += 1
            cells = spectrum.level(energy) * spectrum.width + joint * (STATES > 0).sum(axis=1)
            assert np.log((cells == spectrum.anchor).sum()) == pytest.approx(spectrum.ln_anchor)
    assert anchored > 5


def test_the_bound_on_the_energy_and_the_least_count_hold():
    random, pairs = np.random.default_rng(0), np.array(list(itertools.combinations(range(SITES), 2)))
    for count in range(2, len(pairs)):
        bonds = random.permuted(random.choice(pairs, count, replace=False), axis=1)
        couplings, fields = random.choice([-2.0, -1, 1], count), random.choice([0, 0, count % 2 * 1.0], SITES)
        model = ising_model("", bonds, couplings, fields, make_job({}))
        energy = -STATES[:, bonds].prod(axis=2) @ couplings - STATES @ fields
        assert model.energy_bound <= energy.min() + 1e-9
        assert not (np.unique(energy, return_counts=True)[1] % round(np.exp(model.ln_least_count))).any()


def test_the_triangular_antiferromagnet_reaches_its_bound():
    model = build_model(make_job({"lattice": "triangular", "size": 6, "coupling": -1}))
    assert model.energy_bound == pytest.approx(-36)
