"""Sparse normal equations."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

from tmmc_mpi._data.arrays import Floats

_WIDEST_BAND = 300  # the work of a banded solve grows as its square; a wider band is mostly empty
_REFINEMENTS = 3  # ln n spans tens of thousands, and is wanted to many more digits than one solve gives


def pinned_solver(matrix: sparse.sparray) -> Callable[[Floats], Floats]:
    """Solves a symmetric system that is positive definite once its first unknown is held at zero."""
    free = sparse.coo_array(sparse.csr_array(matrix)[1:, 1:])
    below = free.row - free.col
    if below.max() <= _WIDEST_BAND:
        band = np.zeros((below.max() + 1, free.shape[0]), order="F")
        band[below[below >= 0], free.col[below >= 0]] = free.data[below >= 0]
        factor = cholesky_banded(band, lower=True, overwrite_ab=True, check_finite=False)
        return lambda right: np.append(0.0, cho_solve_banded((factor, True), right[1:], check_finite=False))
    from scipy.sparse.linalg import splu

    solve = splu(free.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
    return lambda right: np.append(0.0, solve(right[1:]))


class LeastSquares:
    """Minimises r' W r for r = observed - design x, with x[0] = 0."""

    def __init__(self, design: sparse.sparray, weights: sparse.sparray) -> None:
        self._design = design
        self._weighted = sparse.csr_array(design.T @ weights)
        self.covary = pinned_solver(self._weighted @ design)

    def respond(self, change: Floats) -> Floats:
        return self.covary(self._weighted @ change)

    def solve(self, observed: Floats) -> Floats:
        solution = np.zeros(self._design.shape[1])
        for _ in range(_REFINEMENTS):
            solution += self.respond(observed - self._design @ solution)
        return solution
