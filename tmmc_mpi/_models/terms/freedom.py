"""Which of an alloy's counts may change, from the elements that the user sets free."""

from typing import Any

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._models.terms.composition import FIXED, FREE, SHARED

VACANCY = "X"  # as in ASE and icet


def freedom_of(values: list[Any], allowed: Array, counts: Array, named: Array, swap_between: bool) -> Array:
    """FIXED, SHARED or FREE, by sublattice and value. `named` marks the values that may come and go."""
    free = allowed & named
    no_partner = (free.sum(axis=1) == 1) | (free.any(axis=1) & ~(free * counts).any(axis=1))
    if swap_between:  # an element that comes and goes on one sublattice reaches the others by swaps
        no_partner &= (free & ~free[~no_partner].any(axis=0)).any(axis=1)
    for number in np.flatnonzero(no_partner & (allowed & ~named).any(axis=1)):
        free[number, _giving_way(values, allowed[number], counts[number], named)] = True
    shared = np.zeros_like(free)
    if swap_between:
        free = allowed & free.any(axis=0)
        shared = allowed & ~free & counts.any(axis=0)
    # The reservoir is one more sublattice, which holds every free element.
    mobile = _in_exchanges(np.vstack([free | shared, free.any(axis=0)]))
    if (mobile[:-1] & shared).any() and not _pair_swaps_suffice(mobile):
        raise InputError(
            "These sublattices share elements in a ring, so some arrangements need a move of three atoms, "
            "which swaps cannot make. Allow the elements on more sublattices, or leave out "
            "swap_between_sublattices=."
        )
    return np.where(mobile[:-1], np.where(free, FREE, SHARED), FIXED).astype(np.uint8)


def _giving_way(values: list[Any], allowed: Array, counts: Array, named: Array) -> int:
    """The element whose sites a free element takes, where it has no other free one to replace."""
    others = allowed & ~named
    present = np.flatnonzero(others & (counts > 0))
    candidates = (present if len(present) else np.flatnonzero(others)).tolist()
    if len(candidates) == 1:
        return int(candidates[0])
    if vacancies := [value for value in candidates if values[value] == VACANCY]:
        return int(vacancies[0])
    coming, names = values[int((allowed & named).argmax())], [values[value] for value in candidates]
    raise InputError(
        f"An atom of {coming} could take the place of {' or of '.join(map(str, names))}. Say which, as in "
        f"chemical_potentials={{{names[0]!r}: 0}}; the elements with no chemical potential stay fixed."
    )


def _in_exchanges(mobile: Array) -> Array:
    """An atom can leave a sublattice only for another that shares a second element with it."""
    partners = mobile.astype(int) @ mobile.T > 1
    np.fill_diagonal(partners, False)
    return np.asarray(mobile & (partners @ mobile))


def _pair_swaps_suffice(mobile: Array) -> bool:
    """They connect all counts if every ring of sublattices and elements has a short cut.

    That holds exactly if the elements can be struck out one by one, each at a time when the sets of
    elements of the sublattices that hold it are nested.
    """
    while mobile.shape[1]:
        for value, holders in enumerate(mobile.T):
            sets = mobile[holders][np.argsort(mobile[holders].sum(axis=1))]
            if (sets[:-1] <= sets[1:]).all():
                mobile = np.delete(mobile, value, axis=1)
                break
        else:
            return False
    return True
