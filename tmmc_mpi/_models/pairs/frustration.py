"""A rigorous bound on what frustration adds to an Ising model's energy."""

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats

_MOST_PATHS = 5e6  # of two bonds, to be searched for triangles


def cost_of_triangles(bonds: Array, couplings: Floats, fields: Floats) -> float:
    """At most the energy of any state, above that of one which satisfied every term.

    Every state breaks a bond of each frustrated triangle, at twice its strength. A bond's strength is shared
    equally among its triangles. The bound is reached on the triangular, kagome, fcc and pyrochlore lattices.
    """
    from scipy.sparse import csr_array

    sites, in_field = len(fields), np.flatnonzero(fields)
    # A field is a bond to one more spin.
    ends = np.concatenate([np.sort(bonds), np.column_stack([in_field, np.full(len(in_field), sites)])])
    graph = csr_array((np.append(couplings, fields[in_field]), ends.T), (sites + 1, sites + 1))
    graph.sum_duplicates()  # which also sorts each row
    low, high = graph.tocoo().coords
    if np.diff(graph.indptr)[[low, high]].sum() > _MOST_PATHS:
        return 0.0
    # Each triangle is found once, from its two lowest sites. A bond's number is kept plus 1.
    numbers = csr_array((np.arange(1, graph.nnz + 1), graph.indices, graph.indptr), graph.shape)
    from_low, from_high = numbers[low], numbers[high]
    second, third = from_low.multiply(from_high > 0).tocoo(), from_high.multiply(from_low > 0).tocoo()
    triangles = np.stack([second.row, second.data - 1, third.data - 1])
    frustrated = triangles[:, np.sign(graph.data)[triangles].prod(axis=0) < 0]
    shares = np.abs(graph.data)[frustrated] / np.bincount(frustrated.ravel())[frustrated]
    return 2 * float(shares.min(axis=0).sum())
