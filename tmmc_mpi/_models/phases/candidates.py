"""Configurations that may belong to phases of their own: simple ordered ones, and quenched ones."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._geometry.crystal import Crystal
from tmmc_mpi._geometry.graphs import satisfying_spins
from tmmc_mpi._models.phases.mean_field import MeanField
from tmmc_mpi._models.phases.tables import Tables

# Each limit keeps the search within a small part of a second.
_MOST_ASSIGNMENTS = 4096  # of values to the sublattices of one superlattice
_MOST_QUENCH_STEPS = 30
_KEPT = 12  # of one superlattice's assignments
_PERIODS = (2, 3, 4)  # in unit cells
_MOST_BASIS = 4  # sites in a cell, where the cell has to be guessed
_DIVISIONS = 240  # of a cell's edge, to which positions are rounded; it takes halves, thirds and fifths


def ordered(model: Tables, crystal: Crystal | None) -> list[tuple[float, Array]]:
    """The lowest configurations that have one value on each sublattice, with their energies, in order."""
    found, tried, kinds = {}, set(), model.kinds_of_site
    for labels in _superlattices(model, crystal):
        _, first, labels = np.unique(labels * (kinds.max() + 1) + kinds, True, True)
        choices = [np.flatnonzero(model.possible[site]) for site in first[:64]]
        if len(first) > 64 or math.prod(map(len, choices)) > _MOST_ASSIGNMENTS or labels.tobytes() in tried:
            continue
        tried.add(labels.tobytes())
        values = np.array(list(product(*choices)), np.uint8)
        if model.conserved and not len(values := values[model.conserved.allows(values[:, labels])]):
            continue
        energies = MeanField(model, labels).energy_of_values(values)
        for row in np.argsort(energies, kind="stable")[:_KEPT]:
            found[values[row, labels].tobytes()] = float(energies[row]), values[row, labels]
    return sorted(found.values(), key=lambda each: each[0])


def _superlattices(model: Tables, crystal: Crystal | None) -> Iterator[Array]:
    """Each labels the sites by their sublattice."""
    for pairs in [term.clusters for term in model.terms if term.order == 2][:2]:
        if sides := satisfying_spins(model.sites, pairs, np.zeros(len(pairs), bool)):
            yield (sides[0] > 0).astype(int)
    for cells, basis in [_cells_of(crystal)] if crystal else _guessed_cells(model):
        sides, count = cells.max(axis=0) + 1, basis.max() + 1
        yield basis
        yield basis + count * (cells % 2 @ 2 ** np.arange(len(sides)))
        for period, wave in product(_PERIODS, product((0, 1, -1), repeat=len(sides))):
            first = next((step for step in wave if step), 0)
            if first == 1 and not (sides * wave % period).any():
                yield basis + count * (cells @ wave % period)


def _cells_of(crystal: Crystal) -> tuple[Array, Array]:
    """For each site, the whole coordinates of its cell, and its place in the cell."""
    fractions = (crystal.positions - crystal.positions[0]) @ np.linalg.pinv(crystal.cell)
    cells, within = np.divmod(np.rint(fractions * _DIVISIONS).astype(int), _DIVISIONS)
    places = within @ _DIVISIONS ** np.arange(cells.shape[1])
    return cells - cells.min(axis=0), np.unique(places, return_inverse=True)[1]


def _guessed_cells(model: Tables) -> Iterator[tuple[Array, Array]]:
    """Sites are mostly numbered cell by cell and row by row. A wrong guess only gives high energies."""
    sites, shapes = model.sites, []
    for basis, dimension in product(range(1, _MOST_BASIS + 1), (3, 2)):
        side = round((sites / basis) ** (1 / dimension))
        shapes += [(*[side] * dimension, basis)] * (basis * side**dimension == sites)
    # A step between rows or layers is a common difference within a cluster.
    steps = np.concatenate([np.abs(np.diff(term.clusters)).ravel() for term in model.terms])
    common = np.flatnonzero(np.bincount(steps, minlength=1) >= sites / 2)
    strides = [1]
    for step in common[common > 1].tolist():
        strides += [step] * (sites % step == 0 and step % strides[-1] == 0 and len(strides) < 3)
    by_steps = (*(np.array([*strides[1:], sites]) // strides).tolist()[::-1], 1)
    for shape in dict.fromkeys([by_steps, *shapes]):
        *cells, place = np.unravel_index(np.arange(sites), shape)
        yield np.column_stack(cells), place


def quenched(model: Tables, configuration: Array, generator: np.random.Generator) -> Array:
    """Steps downhill, in each of which the sites that gain more than their partners take their best value."""
    configuration, rounding = configuration.copy(), model.rounding
    for _ in range(_MOST_QUENCH_STEPS):
        changes = model.changes(configuration)
        gain = -changes.min(axis=1) * (1 + 1e-3 * generator.random(model.sites))  # which breaks ties
        if gain.max() <= rounding:
            break
        greatest = gain.copy()
        for term in model.terms:
            np.maximum.at(greatest, term.clusters.ravel(), gain[term.clusters].max(axis=1).repeat(term.order))
        moved = (gain == greatest) & (gain > rounding)
        configuration[moved] = changes[moved].argmin(axis=1)
    return configuration
