"""Alloys: a fixed number of each element on each sublattice."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._data.limits import MOST_SITES
from tmmc_mpi._models.terms.hamiltonian import TabulatedTerm
from tmmc_mpi._models.terms.short_range_order import short_range_order
from tmmc_mpi._settings import values as parsers
from tmmc_mpi._settings.arguments import site_numbers


class Composition(NamedTuple):
    sublattice: Array  # by site
    counts: Array  # by sublattice and value

    @property
    def ln_arrangements(self) -> float:
        return math.fsum(
            math.lgamma(sum(row) + 1) - math.fsum(math.lgamma(count + 1) for count in row)
            for row in self.counts.tolist()
        )


def read_composition(composition: Any, sublattices: Any, sites: int, values: list[Any]) -> Composition | None:
    if composition is None:
        if sublattices is not None:
            raise InputError("sublattices= needs composition=, a list with a dict of counts for each.")
        return None
    sublattice = np.zeros(sites, np.int32) if sublattices is None else _sublattice_of(sublattices, sites)
    sizes = np.bincount(sublattice)
    parts = list(composition) if isinstance(composition, list | tuple) else [composition]
    if len(parts) != len(sizes) or not all(isinstance(part, Mapping) for part in parts):
        raise InputError(
            f"composition= takes a dict of counts, such as {{{values[0]!r}: {sites // 2}, ...}}; "
            "with sublattices=, it takes a list with one such dict for each."
        )
    names = ["composition="] if sublattices is None else [f"composition[{n}]" for n in range(len(parts))]
    counts = np.array([_counts(*each, values) for each in zip(names, parts, sizes.tolist(), strict=True)])
    if (np.count_nonzero(counts, axis=1) == 1).all():
        raise InputError("This composition has only one arrangement; put two elements on some sublattice.")
    return Composition(sublattice, counts)


def alloy_observables(
    composition: Composition, values: list[Any], terms: list[TabulatedTerm]
) -> dict[str, list[TabulatedTerm]]:
    """What every alloy measures. Each term of pairs is a shell, unless an earlier one has the same pairs."""
    shells: dict[bytes, Array] = {}
    for pairs in (term.clusters for term in terms if term.order == 2):
        shells.setdefault(np.sort(np.sort(pairs, axis=1) @ [MOST_SITES, 1]).tobytes(), pairs)
    return short_range_order(shells.values(), *composition, values)


def _sublattice_of(sublattices: Any, sites: int) -> Array:
    if not isinstance(sublattices, list | tuple | np.ndarray) or not len(sublattices):
        raise InputError("sublattices= takes a list of arrays of sites.")
    members = [site_numbers(f"sublattices[{n}]", part, sites).ravel() for n, part in enumerate(sublattices)]
    if empty := [number for number, part in enumerate(members) if not len(part)]:
        raise InputError(f"sublattices[{empty[0]}] has no sites; leave it out.")
    times = np.bincount(np.concatenate(members), minlength=sites)
    if (wrong := np.flatnonzero(times != 1)).size:
        raise InputError(
            f"Site {wrong[0]} is listed {times[wrong[0]]} times in sublattices=, and must be there once. "
            "Sites that never change make a sublattice with one element."
        )
    sublattice = np.zeros(sites, np.int32)
    for number, part in enumerate(members):
        sublattice[part] = number
    return sublattice


def _counts(name: str, given: Mapping[Any, Any], sites: int, values: list[Any]) -> list[int]:
    counts = [0] * len(values)
    for element, count in given.items():
        if element not in values:
            raise InputError(f"{name} has {element!r}, which is not one of the values {values}.")
        where = f"{name} counts sites, and has {count!r} for {element!r}"
        counts[values.index(element)] = parsers.parsed(where, parsers.integer, count)
        if min(counts) < 0:
            raise InputError(f"{where}: a count cannot be negative")
    if sum(counts) != sites:
        raise InputError(f"{name} adds up to {sum(counts)}, but must add up to its {sites} sites.")
    return counts
