"""Warren and Cowley's short-range order, as observables."""

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._models.terms.hamiltonian import TabulatedTerm

PREFIX = "sro_"
_MOST_PARAMETERS = 60  # each adds columns to every level of the tally


def short_range_order(
    shells: Iterable[Array], sublattice: Array, counts: Array, values: list[Any]
) -> dict[str, list[TabulatedTerm]]:
    """1 - (a shell's A-B pairs) / (as many as independent sites would give), named sro_A_B_shell.

    Each shell is an array of pairs of sites. A site's chances are the concentrations of its own sublattice.
    """
    labels = list(map(str, values))
    if not all(label.isascii() and label.isalnum() for label in labels):
        labels = [str(place) for place in range(len(values))]
    shares, mixed = counts / counts.sum(axis=1, keepdims=True), np.count_nonzero(counts, axis=1) > 1
    found: dict[str, list[TabulatedTerm]] = {}
    for number, shell in enumerate(shells, 1):
        pairs = shell[mixed[sublattice[shell]].all(axis=1)]
        ends, times = np.unique(sublattice[pairs].astype(np.int64) @ [len(counts), 1], return_counts=True)
        expected = shares[ends // len(counts)].T * times @ shares[ends % len(counts)]
        expected += expected.T.copy()
        alphabetical = sorted(range(len(values)), key=labels.__getitem__)
        unlike = [pair for pair in combinations(alphabetical, 2) if expected[pair]]
        if len(found) + len(unlike) > _MOST_PARAMETERS:
            break
        weights = np.ones(len(pairs))
        for one, other in unlike:
            table = np.full_like(expected, 1 / len(pairs))
            table[[one, other], [other, one]] -= 1 / expected[one, other]
            name = f"{PREFIX}{labels[one]}_{labels[other]}_{number}"
            found[name] = [TabulatedTerm(pairs, table * len(sublattice), weights)]
    return found
