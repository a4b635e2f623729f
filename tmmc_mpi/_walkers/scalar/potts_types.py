"""Types of Potts site. A type says how many neighbours share the site's state, and how the rest group."""

import itertools
from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array

PADDED_CLASSES = 16  # a whole vector register of counts


class SiteTypes(NamedTuple):
    # A site's code sums digit[k] over the states that k of its neighbours hold.
    digit: Array
    type_of: Array  # by code, and the number of neighbours in the site's own state
    moves: Array  # by type and class
    own: Array  # by type, the neighbours in the site's own state
    offering: Array  # by class, the types that have such moves


def site_types(degrees: Array, states: int, direction: int) -> SiteTypes:
    """`direction` is the change of level when a bond stops joining equal states."""
    most = int(degrees.max())
    radices = [most // size + 1 for size in range(1, most + 1)]
    digit = np.concatenate([[0], np.cumprod([1, *radices])])
    type_of = np.zeros((digit[-1], most + 1), np.uint8)
    moves: list[Array] = []
    owns = []
    for groups in itertools.product(*map(range, radices)):
        if np.dot(groups, range(1, most + 1)) not in degrees or sum(groups) > states:
            continue
        holding = np.array([states - sum(groups), *groups])  # states, by how many neighbours hold them
        for own in np.flatnonzero(holding):
            type_of[np.dot(groups, digit[1:-1]), own] = len(moves)
            row = np.zeros(PADDED_CLASSES, np.int32)
            row[most + direction * (own - np.arange(most + 1))] = holding
            row[most] -= 1
            moves.append(row)
            owns.append(own)
    table = np.array(moves)
    offering = np.argsort(table.T == 0, axis=1, kind="stable").astype(np.uint8)
    return SiteTypes(digit.astype(np.int32), type_of, table, np.array(owns), np.ascontiguousarray(offering))
