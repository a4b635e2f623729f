"""Several Ising samples laid on one graph, which has every bond that any of them has."""

from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._geometry.graphs import Neighbours


class IsingSample(NamedTuple):
    """E = offset - sum J s s - sum h s, and the order parameter is the mean of the spins times `signs`."""

    bonds: Array
    couplings: Floats
    fields: Floats
    signs: Array
    offset: float


class SharedGraph(NamedTuple):
    """All arrays but `bonds` have a row for each sample, with zeros for the bonds and sites that it lacks."""

    bonds: Array
    couplings: Floats
    fields: Floats
    signs: Array
    offsets: Floats

    @property
    def sites(self) -> int:
        return self.fields.shape[1]

    @property
    def samples(self) -> int:
        return len(self.fields)


def shared_graph(samples: list[IsingSample]) -> SharedGraph:
    sites, bonds = max(len(sample.fields) for sample in samples), samples[0].bonds
    if all(sample.bonds is bonds or np.array_equal(sample.bonds, bonds) for sample in samples):
        couplings = np.array([sample.couplings for sample in samples])
    else:
        keys = [_bond_keys(sample.bonds, sites) for sample in samples]
        every = np.unique(np.concatenate(keys))
        bonds = np.column_stack([every // sites % sites, every % sites])
        couplings = np.zeros((len(samples), len(bonds)))
        for row, own, sample in zip(couplings, keys, samples, strict=True):
            row[np.searchsorted(every, own)] = sample.couplings
    fields, signs = np.zeros((len(samples), sites)), np.zeros((len(samples), sites), np.int8)
    for lane, sample in enumerate(samples):
        fields[lane, : len(sample.fields)], signs[lane, : len(sample.fields)] = sample.fields, sample.signs
    return SharedGraph(bonds, couplings, fields, signs, np.array([sample.offset for sample in samples]))


def _bond_keys(bonds: Array, sites: int) -> Array:
    """A number for each bond. Bonds that join the same two sites, as in a small box, get different ones."""
    pairs = bonds.min(axis=1).astype(np.int64) * sites + bonds.max(axis=1)
    order, keys = np.argsort(pairs, stable=True), np.empty(len(bonds), np.int64)
    ordered = pairs[order]
    keys[order] = (np.arange(len(ordered)) - np.searchsorted(ordered, ordered)) * sites**2 + ordered
    return keys


def by_colour(graph: Neighbours) -> Array:
    """The sites in an order in which neighbours seldom follow each other, so that their moves can overlap."""
    start, neighbour = graph.start.tolist(), graph.site.tolist()
    colours = [-1] * (len(start) - 1)
    for site in range(len(colours)):
        taken = {colours[other] for other in neighbour[start[site] : start[site + 1]]}
        colours[site] = min(set(range(len(taken) + 1)) - taken)
    return np.argsort(colours, stable=True).astype(np.uint32)
