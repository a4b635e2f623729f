"""Cluster expansions with random parameters, on supercells small enough to enumerate."""

from itertools import product

import numpy as np
from ase.build import bulk
from icet import ClusterExpansion, ClusterSpace
from scipy.special import logsumexp

BOLTZMANN = 8.617333262e-5


def expansion(space, seed=0):
    """Some meV for each cluster, on top of large energies of the elements."""
    rows, generator = space.as_list, np.random.default_rng(seed)
    sizes = [3.0 if row["order"] == 0 else 0.012 * row["multiplicity"] / row["order"] ** 2 for row in rows]
    return ClusterExpansion(space, generator.normal(size=len(rows)) * sizes)


def filled(atoms, **by_host):
    """For each element of the host, the symbols that take its sites."""
    hosts = np.array(atoms.get_chemical_symbols())
    for host, symbols in by_host.items():
        atoms.symbols[np.flatnonzero(hosts == host)] = symbols
    return atoms


def binary():
    cell = bulk("Au", a=4.0)
    space = ClusterSpace(cell, [5.0, 4.1, 3.0], ["Au", "Cu"])
    return expansion(space), filled(cell.repeat((2, 2, 3)), Au="Cu5Au7")


def ternary():
    cell = bulk("W", "bcc", a=3.2)
    space = ClusterSpace(cell, [3.3, 3.3], ["W", "Nb", "Ta"])
    return expansion(space), filled(cell.repeat((3, 3, 1)), W="W2Nb3Ta4")


def two_sublattices():
    cell = bulk("PdH", "rocksalt", a=4.0)
    space = ClusterSpace(cell, [3.0, 3.0], [["Pd", "Au"], ["H", "X"]])
    return expansion(space), filled(cell.repeat((3, 2, 1)), Pd="Pd3Au3", H="H2X4")


def meets_itself():
    cell = bulk("Au", a=4.0)
    space = ClusterSpace(cell, [7.0, 5.0, 4.1], ["Au", "Cu"])
    return expansion(space), filled(cell.repeat((1, 2, 4)), Au="Cu3Au5")


def inactive_sublattice():
    cell = bulk("MgO", "rocksalt", a=4.2)
    space = ClusterSpace(cell, [4.3, 3.0], [["Mg", "Zn", "Ni"], ["O"]])
    return expansion(space), filled(cell.repeat((2, 2, 3)), Mg="Mg9Zn3")


SMALL = binary, ternary, two_sublattices, meets_itself, inactive_sublattice


def _orderings(symbols):
    if not symbols:
        yield []
    for first in sorted(set(symbols)):
        rest = list(symbols)
        rest.remove(first)
        yield from ([first, *others] for others in _orderings(rest))


def arrangements(cluster_expansion, atoms):
    """Every one, as the same Atoms with other symbols."""
    parts = [list(part.indices) for part in cluster_expansion.get_cluster_space_copy().get_sublattices(atoms)]
    trial, sites = atoms.copy(), np.concatenate(parts)
    for choice in product(*(list(_orderings(list(atoms.symbols[part]))) for part in parts)):
        trial.symbols[sites] = [symbol for symbols in choice for symbol in symbols]
        yield trial


def canonical(energies, temperatures, sites, **observables):
    """Per site, from the total energy of every arrangement."""
    beta = 1 / (BOLTZMANN * np.asarray(temperatures, float))[:, None]
    ln_chance = -beta * energies - logsumexp(-beta * energies, axis=1, keepdims=True)
    chance = np.exp(ln_chance)
    mean = chance @ energies
    return {
        "energy": mean / sites,
        "specific_heat": (chance * (beta * (energies - mean[:, None])) ** 2).sum(axis=1) / sites,
        "entropy": -(chance * ln_chance).sum(axis=1) / sites,
    } | {name: chance @ values for name, values in observables.items()}
