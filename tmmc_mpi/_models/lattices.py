"""Lattices as lists of bonds."""

import math
from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array

# Each bond of the unit cell: (site in this cell, site in the other cell, step to that cell).
_CELL_BONDS: dict[str, list[tuple[int, int, tuple[int, ...]]]] = {
    "chain": [(0, 0, (1,))],
    "square": [(0, 0, (1, 0)), (0, 0, (0, 1))],
    "cubic": [(0, 0, (1, 0, 0)), (0, 0, (0, 1, 0)), (0, 0, (0, 0, 1))],
    "triangular": [(0, 0, (1, 0)), (0, 0, (0, 1)), (0, 0, (1, 1))],
    "honeycomb": [(0, 1, (0, 0)), (1, 0, (1, 0)), (1, 0, (0, 1))],
}


def count_sites(lattice: str, sides: tuple[int, ...]) -> int:
    return math.prod(sides) * (2 if lattice == "honeycomb" else 1)


def lattice_bonds(lattice: str, sides: tuple[int, ...], periodic: bool) -> Array:
    """Pairs of sites, shape (bonds, 2). A periodic side of 2 joins its sites twice."""
    basis = count_sites(lattice, sides) // math.prod(sides)
    cells = np.indices(sides).reshape(len(sides), -1).T
    bonds = []
    for here, there, step in _CELL_BONDS[lattice]:
        kept = cells if periodic else cells[(cells + step < sides).all(axis=1)]
        start = np.ravel_multi_index(tuple(kept.T), sides)
        end = np.ravel_multi_index(tuple((kept + step).T), sides, mode="wrap")
        bonds.append(np.column_stack([start * basis + here, end * basis + there]))
    return np.concatenate(bonds).astype(np.int32)


class Neighbours(NamedTuple):
    """Site i's bonds are the entries start[i]:start[i + 1]."""

    start: Array
    site: Array
    bond: Array

    @property
    def degree(self) -> int:
        """The number of bonds at every site, or 0 if sites differ."""
        degrees = np.diff(self.start)
        return int(degrees[0]) if degrees.min() == degrees.max() else 0


def neighbours(sites: int, bonds: Array) -> Neighbours:
    ends = bonds.ravel()
    order = np.argsort(ends, kind="stable")
    start = np.concatenate([[0], np.cumsum(np.bincount(ends, minlength=sites))])
    return Neighbours(start.astype(np.uint32), ends[order ^ 1].astype(np.uint32), order // 2)


def satisfying_spins(sites: int, bonds: Array, aligned: Array) -> tuple[Array, int] | None:
    """Spins of +-1 that are equal across the `aligned` bonds and opposite across the others.

    Returns one solution and the number of separate clusters, or None if the bonds are frustrated.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # Node i stands for "site i is up" and node i + sites for "down". Frustration connects the two.
    start, end = bonds[:, 0], bonds[:, 1] + np.where(aligned, 0, sites).astype(np.int32)
    rows = np.concatenate([start, start + sites])
    columns = np.concatenate([end, (end + sites) % (2 * sites)])
    graph = coo_array((np.ones(len(rows), bool), (rows, columns)), shape=(2 * sites, 2 * sites))
    count, label = connected_components(graph, directed=False)
    if (label[:sites] == label[sites:]).any():
        return None
    return np.where(label[:sites] < label[sites:], 1, -1).astype(np.int8), count // 2
