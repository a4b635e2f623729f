"""The paper's two measures of error, for the periodic square Ising lattice."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmmc_mpi import Result, exact

_exact_density = cache(exact.ising_square)
_MARK = 1 / 16  # added to the bonds of one site, so that an energy's fraction tells their sum


def level_errors(result: Result, matched_at: float | None = None) -> tuple[NDArray[Any], NDArray[Any]]:
    """The exact levels, and n / n_exact - 1 on each. A level that was missed has n = 0."""
    side = math.isqrt(result.sites)
    energy, ln_dos = _exact_density(side, side)
    found = np.full(len(energy), -np.inf)
    found[np.searchsorted(energy, result.energy)] = result.ln_dos
    if matched_at is not None:
        found -= (found - ln_dos)[energy == matched_at]
    return energy, np.expm1(np.minimum(found - ln_dos, 100))


def density_error(result: Result) -> float:
    """epsilon_n."""
    return float(np.abs(level_errors(result)[1]).sum() / (result.sites - 1))


def matrix_error(result: Result) -> float:
    """epsilon_T, for a lattice small enough to enumerate."""
    energy, truth = exact_matrix(math.isqrt(result.sites))
    found = np.zeros_like(truth)
    found[np.searchsorted(energy, result.energy)] = result.transition_matrix
    return float(np.abs(found - truth).sum())


@cache
def exact_matrix(side: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The levels, and T(E -> E + dE) for dE = -8 to 8. All sites are alike, so one stands for them."""
    site = np.arange(side**2).reshape(side, side)
    bonds = np.vstack([np.column_stack([site.ravel(), np.roll(site, 1, axis).ravel()]) for axis in (0, 1)])
    marked = exact.enumerate_ising(side**2, bonds, 1 + _MARK * (bonds == 0).any(axis=1))
    energy, level = np.unique(np.rint(marked.energy), return_inverse=True)
    change = -2 * (marked.energy - energy[level]) / _MARK
    counts = np.zeros((len(energy), 5))
    counts[level, np.rint(change / 4).astype(int) + 2] = np.exp(marked.ln_dos)
    return energy, counts / counts.sum(axis=1, keepdims=True)
