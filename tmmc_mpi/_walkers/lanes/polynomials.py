"""A sum of tables, as a polynomial in the variables "site i has value v", for v above 0.

In that form, clusters with equal coefficients can be counted first and multiplied once.
"""

from collections import defaultdict
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._models.terms.hamiltonian import TabulatedTerm

_RESOLUTION = 2.0**-46  # coefficients that differ by less than this share of the largest are equal


class Monomials(NamedTuple):
    """Each cluster has the coefficients of its kind, with an axis for the value of each of its sites."""

    clusters: Array
    kind: Array
    coefficients: Floats


def expanded(terms: list[TabulatedTerm]) -> dict[int, Monomials]:
    """By the number of sites, which is 0 for the constant. No set of sites occurs twice."""
    parts = defaultdict(list)
    for clusters, table, weights in terms:
        differences = table.astype(float)
        for axis in range(table.ndim):
            rows = np.moveaxis(differences, axis, 0)
            rows[1:] -= rows[0]
        differences[np.abs(differences) < _RESOLUTION * np.abs(table).max()] = 0
        for kept in product((False, True), repeat=table.ndim):
            block = np.asarray(differences[tuple(slice(1, None) if keep else 0 for keep in kept)])
            if block.any():
                parts[block.ndim].append(TabulatedTerm(clusters[:, list(kept)], block, weights))
    return {order: _merged(parts[order]) for order in sorted(parts)}


def _merged(parts: list[TabulatedTerm]) -> Monomials:
    blocks: list[Floats] = []
    block_of = []
    for clusters, block, _ in parts:
        sorting = np.argsort(clusters, axis=1)
        examples, label = distinct_rows(sorting)
        block_of.append(len(blocks) + label)
        blocks += [block.transpose(axes) for axes in sorting[examples]]
    clusters = np.sort(np.concatenate([part.clusters for part in parts]), axis=1)
    examples, label = distinct_rows(clusters)
    shares = csr_array((np.concatenate([part.weights for part in parts]), (label, np.concatenate(block_of))))
    flat = np.reshape(blocks, (len(blocks), -1))
    # Only one cluster of each kind has its coefficients written out.
    largest = (abs(shares) @ np.abs(flat).max(axis=1)).max()
    typical, kind = _alike(shares @ _signatures(flat), largest)
    coefficients = shares[typical] @ flat
    coefficients[np.abs(coefficients) < _RESOLUTION * largest] = 0
    return Monomials(clusters[examples], kind, coefficients.reshape(-1, *blocks[0].shape))


def seen_from_sites(monomials: Monomials) -> Monomials:
    """Each cluster once for each of its sites, with that site last.

    The other sites are put in an order that depends only on the coefficients, so that kinds are few.
    """
    clusters, kind, coefficients = monomials
    kinds, order = np.arange(len(coefficients)), clusters.shape[1]
    rows, tables = [], []
    for own in range(order):
        choices = np.array([axes for axes in permutations(range(order)) if axes[-1] == own])
        turned = np.stack([coefficients.transpose(0, *(axes + 1)) for axes in choices])
        best = _signatures(turned.reshape(len(choices), len(kinds), -1)).real.argmin(axis=0)
        rows.append(np.take_along_axis(clusters, choices[best][kind], axis=1))
        tables.append(turned[best, kinds])
    table = np.concatenate(tables)
    typical, merged = _alike(_signatures(table.reshape(len(table), -1)), np.abs(table).max())
    return Monomials(np.concatenate(rows), merged.reshape(order, -1)[:, kind].ravel(), table[typical])


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The place of one example of each, and each row's number among them. Faster than NumPy's own."""
    key = np.zeros(len(rows), np.int64)
    for column in rows.T:
        if key.max() >= 2**40:
            key = np.unique(key, return_inverse=True)[1]
        key = key * (int(column.max()) + 1) + column
    return np.unique(key, return_index=True, return_inverse=True)[1:]


def _signatures(rows: Floats) -> Array:
    """Two fixed random projections, in which rows that differ do not agree."""
    return rows @ (np.random.default_rng(0).uniform(1, 2, (rows.shape[-1], 2)) @ [1, 1j])


def _alike(signatures: Array, largest: float) -> tuple[Array, Array]:
    rounded = np.round(signatures / (_RESOLUTION * largest or 1))
    return np.unique(rounded, return_index=True, return_inverse=True)[1:]
