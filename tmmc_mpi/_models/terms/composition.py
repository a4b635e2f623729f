"""What an alloy's moves conserve, and so which configurations it has."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._models.terms.counting import ln_placements

# What may become of the number of atoms of one element on one sublattice.
FIXED = 0  # It never changes.
SHARED = 1  # It changes, but its sum over the sublattices where it is shared does not.
FREE = 2  # It changes by exchange with a reservoir.

_MIXING_ROUNDS = 30  # each tries to move every atom once


@dataclass(frozen=True)
class Composition:
    sublattice: Array  # by site
    counts: Array  # by sublattice and value; where they can change, one set that is possible
    freedom: Array  # by sublattice and value: FIXED, SHARED or FREE

    @property
    def variable(self) -> Array:
        """By sublattice and value: whether that count can change."""
        return self.freedom != FIXED

    @property
    def possible(self) -> Array:
        """By sublattice and value: whether a site can ever have that value."""
        return self.variable | (self.counts > 0)

    @cached_property
    def pools(self) -> Array:
        """By sublattice, the first of those with which it trades atoms, directly or through others."""
        shared = self.freedom == SHARED
        pools = np.arange(len(shared))
        for holders in shared.T[shared.any(axis=0)]:
            pools[np.isin(pools, pools[holders])] = pools[holders].min()
        return pools

    def conserved_counts(self) -> Iterator[tuple[Array, int, int]]:
        """Each is some sites, a value, and how many of those sites always have it."""
        for value, freedom in enumerate(self.freedom.T):
            groups: list[list[int]] = [[number] for number in np.flatnonzero(freedom == FIXED).tolist()]
            groups.append(np.flatnonzero(freedom == SHARED).tolist())
            for group in groups:
                if group:
                    sites = np.flatnonzero(np.isin(self.sublattice, group))
                    yield sites, value, int(self.counts[group, value].sum())

    def allows(self, configurations: Array) -> Array:
        """For each configuration, with the sites on the last axis, whether the alloy can be in it."""
        allowed = np.ones(configurations.shape[:-1], bool)
        for sites, value, count in self.conserved_counts():
            allowed &= np.count_nonzero(configurations[..., sites] == value, axis=-1) == count
        return allowed

    def conserved_part(self, energies: Floats) -> Floats:
        """The part of an energy by sublattice and value whose sum over the atoms no move changes.

        That is all of it for a fixed count, and elsewhere a number for the sublattice plus one for each
        shared element. Those numbers are entries or differences of entries, so a grid of energies survives.
        """
        shared, free = self.freedom == SHARED, self.freedom == FREE
        by_row, by_value = np.full(len(energies), np.nan), np.full(energies.shape[1], np.nan)
        for _ in energies:
            unknown = np.isnan(by_row)
            reached = (free | (shared & ~np.isnan(by_value))) & unknown[:, None]
            row = int(reached.any(axis=1).argmax() if reached.any() else unknown.argmax())
            value = int(reached[row].argmax())
            known = by_value[value] if reached[row, value] and shared[row, value] else 0.0
            by_row[row] = energies[row, value] - known if reached.any() else 0.0
            fresh = shared[row] & np.isnan(by_value)
            by_value[fresh] = energies[row, fresh] - by_row[row]
        return np.where(self.variable, by_row[:, None] + np.where(shared, by_value, 0.0), energies)

    @cached_property
    def ln_arrangements(self) -> float:
        ln_total = 0.0
        for pool in np.unique(self.pools):
            counts, freedom = self.counts[self.pools == pool], self.freedom[self.pools == pool]
            # A kind of atom has a number, and some ways to take a site of each sublattice.
            rows, values = np.nonzero(freedom == FIXED)
            numbers = [counts[rows, values], (counts * (freedom == SHARED)).sum(axis=0)]
            ways = [np.eye(len(counts))[rows], (freedom == SHARED).T]
            numbers.append(np.array([counts[freedom == FREE].sum()]))
            ways.append((freedom == FREE).sum(axis=1)[None])
            ln_total += ln_placements(np.concatenate(numbers), np.vstack(ways), counts.sum(axis=1))
        return ln_total

    def first_arrangement(self) -> Array:
        configuration = np.zeros(len(self.sublattice), np.uint8)
        values = np.repeat(np.indices(self.counts.shape)[1].ravel(), self.counts.ravel())
        configuration[np.argsort(self.sublattice, kind="stable")] = values
        return configuration

    def random_arrangement(self, generator: np.random.Generator) -> Array:
        """One at infinite temperature: exactly, or where sublattices trade atoms very nearly."""
        configuration = np.zeros(len(self.sublattice), np.uint8)
        for number, counts in enumerate(self.counts):
            atoms = np.repeat(np.arange(len(counts)), counts)
            configuration[self.sublattice == number] = generator.permutation(atoms)
        self._redraw_free_atoms(configuration, generator)
        for _ in range(_MIXING_ROUNDS if (self.freedom == SHARED).any() else 0):
            sites = generator.permutation(np.flatnonzero(self.variable[self.sublattice, configuration]))
            # Some pairs are left out, or a round could be a permutation of one parity.
            pairs = sites[: len(sites) // 2 * 2].reshape(2, -1)[:, generator.random(len(sites) // 2) < 0.8]
            pairs = pairs[:, self.variable[self.sublattice[pairs], configuration[pairs[::-1]]].all(axis=0)]
            configuration[pairs] = configuration[pairs[::-1]]
            self._redraw_free_atoms(configuration, generator)
        return configuration

    def _redraw_free_atoms(self, configuration: Array, generator: np.random.Generator) -> None:
        for number, free in enumerate(self.freedom == FREE):
            if free.any():
                sites = np.flatnonzero((self.sublattice == number) & free[configuration])
                configuration[sites] = generator.choice(np.flatnonzero(free), len(sites))
