"""The ends of a cluster model's spectrum, where a simple configuration proves them."""

import math
from dataclasses import replace

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.spectrum import Spectrum
from tmmc_mpi._geometry.graphs import satisfying_spins
from tmmc_mpi._models.terms.bounds import Form
from tmmc_mpi._models.terms.hamiltonian import TabulatedTerm

_SAFELY_INSIDE = 0.496  # of a bin from its centre, so that neither rounding nor a tie moves a state out


class Ends:
    """Tries every configuration with one value on each of two sublattices, the uniform ones among them."""

    def __init__(self, terms: list[TabulatedTerm], forms: list[Form], noise: float) -> None:
        self._forms, self._noise = forms, noise
        self._sites, states = forms[0].singles.shape
        self._side = np.zeros(self._sites, int)
        pairs = next((term.clusters for term in terms if term.order == 2), None)
        if pairs is not None and (found := satisfying_spins(self._sites, pairs, np.zeros(len(pairs), bool))):
            self._side[found[0] < 0] = 1
        self._energy: Floats = np.zeros((states, states))  # by the values on the two sides
        by_side = np.indices((states, states))
        for clusters, table, weights in terms:
            patterns = np.ravel_multi_index(tuple(self._side[clusters].T), (2,) * table.ndim)
            for pattern in np.unique(patterns):
                sides = np.array(np.unravel_index(pattern, (2,) * table.ndim))
                self._energy += weights[patterns == pattern].sum() * table[tuple(by_side[sides])]

    def proven(self, grid: Spectrum) -> tuple[Spectrum, Array | None]:
        lowest, highest = self._attaining(grid, 1, 0), self._attaining(grid, -1, grid.last)
        grid = replace(grid, lowest_known=bool(lowest.any()), highest_known=bool(highest.any()))
        if not lowest.any():
            return grid, None
        if grid.exact and any(self._only_uniform(form, grid.origin) for form in self._forms):
            grid = replace(grid, anchor=0, ln_anchor=math.log(lowest.trace()))
        return grid, np.argwhere(lowest)[0].astype(np.uint8)[self._side]

    def _attaining(self, grid: Spectrum, sign: int, level: int) -> Array:
        in_level = np.abs(grid.position(self._energy) - level) < _SAFELY_INSIDE
        if grid.exact:
            return in_level
        bound = max(sign * form.extreme(sign) for form in self._forms)
        return in_level & (sign * self._energy <= bound + self._noise)

    def _only_uniform(self, form: Form, lowest: float) -> bool:
        """Whether a ground state must have every cluster at its least, and that makes all sites alike."""
        if form.extreme(1) < lowest - self._noise:
            return False
        links = [np.zeros((0, 2), np.int32)]
        for clusters, table, weights in form.terms:
            for sign in (1, -1):
                least = np.argwhere(sign * table <= (sign * table).min() + 1e-9 * np.abs(table).max())
                if not np.ptp(least, axis=1).any():
                    tied = clusters[sign * weights * np.ptp(table) > self._noise]
                    links += [tied[:, [0, axis]] for axis in range(1, table.ndim)]
        bonds = np.concatenate(links)
        groups = satisfying_spins(self._sites, bonds, np.ones(len(bonds), bool))
        return groups is not None and groups[1] == 1
