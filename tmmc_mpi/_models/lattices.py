"""Lattices as lists of bonds."""

import math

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
