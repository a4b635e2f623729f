"""Zones, stars and transforms, against sums over the sites."""

import numpy as np
import pytest

from tmmc_mpi import Lattice
from tmmc_mpi._geometry.crystal import Crystal
from tmmc_mpi._geometry.stars import Stars, leading_arm, written
from tmmc_mpi._geometry.wave_vectors import WaveVectors

FCC = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]]) * 2.04


def skew_box(cell, repeats, generator):
    """The lattice's points in a box of any shape, in a random order and from any origin."""
    points = np.indices((25,) * len(cell)).reshape(len(cell), -1).T - 12
    inside = (np.floor(points @ np.linalg.inv(repeats) + 1e-9) == 0).all(axis=1)
    positions = generator.permutation(points[inside]) @ cell + generator.random(len(cell))
    return Crystal(positions, cell, repeats @ cell, np.ones(len(cell), np.uint8))


def assert_transforms(crystal):
    vectors, values = WaveVectors(crystal), np.random.default_rng(0).normal(size=(len(crystal.positions), 2))
    fractions, place = vectors.zone
    waves = np.exp(1j * fractions @ vectors.reciprocal @ (crystal.positions - crystal.positions[0]).T)
    found = np.abs(vectors.transform(values.astype(np.float32)))[place]
    np.testing.assert_allclose(found, np.abs(waves @ values), atol=1e-3)
    turns = fractions @ vectors.reciprocal @ crystal.box.T / (2 * np.pi)
    np.testing.assert_allclose(turns, np.rint(turns), atol=1e-9)
    return waves


@pytest.mark.parametrize(
    ("name", "size", "per_site"),
    [
        ("chain", 7, 1),
        ("square", "4x5", 1),
        ("triangular", 6, 1),
        ("bcc", 2, 1),
        ("fcc", "2x2x3", 1),
        ("honeycomb", 3, 3 / 2),
        ("kagome", 2, 4 / 3),
        ("diamond", 2, 2),
        ("pyrochlore", 1, 2),
    ],
)
def test_the_zone_holds_every_distinct_wave_once(name, size, per_site):
    grid = Lattice(name, size)
    waves = assert_transforms(grid._crystal)
    assert len(waves) == grid.sites * per_site == len(np.unique(waves.round(6) + 0.0, axis=0))


@pytest.mark.parametrize("seed", range(8))
def test_any_supercell_is_transformed(seed):
    generator, repeats = np.random.default_rng(seed), np.zeros((3, 3), int)
    while abs(np.linalg.det(repeats)) < 3.5:
        repeats = generator.integers(-3, 4, (3, 3))
    crystal = skew_box(FCC, repeats, generator)
    waves = assert_transforms(crystal)
    np.testing.assert_allclose(waves @ waves.conj().T, len(crystal.positions) * np.eye(len(waves)), atol=1e-6)


def test_a_basis_in_general_positions_and_an_open_box_are_transformed():
    assert_transforms(Lattice(vectors=[[1, 0], [0.3, 1.2]], basis=[[0, 0], [0.37, 0.141]], size=3)._crystal)
    assert_transforms(Lattice("honeycomb", "3x2", boundary="open")._crystal)


@pytest.mark.parametrize(
    ("name", "size", "vector", "arms"),
    [
        ("square", 4, "(1/2, 0)", 2),
        ("square", "4x3", "(1/2, 0)", 1),
        ("square", 8, "(1/4, 1/8)", 8),
        ("triangular", 6, "(1/3, 1/3)", 2),
        ("triangular", 6, "(1/2, 0)", 3),
        ("fcc", 2, "(1, 0, 0)", 3),
        ("fcc", 2, "(1, 1/2, 0)", 6),
        ("fcc", 2, "(1/2, 1/2, 1/2)", 4),
        ("bcc", 2, "(1, 0, 0)", 1),
    ],
)
def test_a_star_has_its_known_arms(name, size, vector, arms):
    stars = Stars(WaveVectors(Lattice(name, size)._crystal))
    found = stars.arms(np.array(eval(vector), float))
    assert (len(found), written(leading_arm(found))) == (arms, vector)
    assert (stars.numbers == stars.numbers_of(found)[0]).sum() == arms
    assert stars.norm(found) == pytest.approx(1)


def test_a_basis_can_lower_the_symmetry():
    dimers = Lattice(vectors=np.eye(2), basis=[[0, 0], [0.25, 0]], size=4)
    assert len(Stars(WaveVectors(dimers._crystal)).arms(np.array([0.25, 0]))) == 2


def test_a_film_has_no_waves_across_it():
    cell = np.diag([1.0, 1, 20])
    film = Lattice(
        vectors=cell, basis=[[0, 0, 0], [0.5, 0.5, 0.07]], size="4x4x1", boundary=["periodic"] * 2 + ["open"]
    )
    vectors = WaveVectors(film._crystal)
    assert not vectors.zone[0][:, 2].any() and len(vectors.zone[0]) == film.sites
    assert sorted(vectors.smallest.tolist()) == [[0, 0.25, 0], [0.25, 0, 0]]
