"""A cluster model of fixed composition. A move swaps two sites of a sublattice, the same two in all lanes.

In a lane, a site's value is its element's place among those of its own sublattice. So two binary
sublattices cost what one does, and sites that never change cost nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._data.limits import LANES
from tmmc_mpi._kernels.primitives import below, index
from tmmc_mpi._kernels.vectors import load, overwrite, select, splat, store
from tmmc_mpi._models.terms.hamiltonian import TabulatedTerm, TermHamiltonian
from tmmc_mpi._walkers.lanes.engine import Dice
from tmmc_mpi._walkers.lanes.polynomials import Monomials, distinct_rows
from tmmc_mpi._walkers.lanes.term_sums import counted, looked_up, widened
from tmmc_mpi._walkers.lanes.terms import (
    Changes,
    TermLanes,
    Totals,
    measure_totals,
    set_factors,
    total_energies,
)


@intrinsic
def _any_lane(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.IntType(vector.bits * vector.lanes)
        return builder.icmp_unsigned("!=", builder.bitcast(arguments[0], whole), whole(0))

    return types.boolean(vector), generate


class SwapArrays(NamedTuple):
    changes: Changes
    totals: Totals
    movable: Array  # sites, sublattice by sublattice
    turns: Array  # for each move of a sweep: a site, and its sublattice's start in `movable` and size

    energies = staticmethod(total_energies)  # type: ignore[misc]
    measure = staticmethod(measure_totals)  # type: ignore[misc]

    @staticmethod
    def propose(arrays: Any, spins: Array, turn: Any, dice: Dice, step_size: Any) -> Any:
        """The partner lies anywhere, so that no atom has to diffuse.

        It may be the site itself, or every sweep would be a permutation of one parity.
        """
        changes, turns = arrays.changes, arrays.turns
        site = index(turns[turn, 0])
        partner = index(arrays.movable[index(turns[turn, 1]) + below(dice.stream, turns[turn, 2])])
        own, other = load(spins, site, LANES), load(spins, partner, LANES)
        change = splat(changes.lookups.weights.dtype.type(0), LANES)
        if _any_lane(own ^ other):  # in a dilute alloy, often none
            set_factors(changes, own, other)
            # One site and then the other, which sees the first as changed: shared clusters count once.
            moved, rise, sign = site, widened(other) - widened(own), 1
            while sign >= -1:
                change = change + counted(changes.counts, spins, moved) * sign
                if len(changes.lookups.weights):
                    change = change + looked_up(changes.lookups, spins, moved, rise * sign)
                store(spins, site, other if sign > 0 else own)
                moved, sign = partner, sign - 2
        return change, (site, partner, own, other)

    @staticmethod
    def accept(arrays: Any, spins: Array, turn: Any, proposal: Any, made: Any) -> None:
        site, partner, own, other = proposal
        overwrite(spins, site, select(made, other, own))
        overwrite(spins, partner, select(made, own, other))


class SwapLanes(TermLanes):
    sites_moved = 2

    def __init__(self, model: TermHamiltonian) -> None:
        assert model.sublattice is not None
        assert model.composition is not None
        self._sublattice = model.sublattice
        # Sublattices with the same elements share a palette. A short one is padded with its first.
        present, palette = np.unique(model.composition > 0, axis=0, return_inverse=True)
        self._palette, sizes = palette.ravel()[model.sublattice], present.sum(axis=1)
        elements = np.argsort(~present, axis=1, kind="stable")[:, : sizes.max()]
        self._elements = np.where(np.arange(sizes.max()) < sizes[:, None], elements, elements[:, :1])
        self._places = np.cumsum(present, axis=1) - 1
        self._movable = np.flatnonzero(sizes[self._palette] > 1)
        super().__init__(model)

    def _in_lane_values(self, terms: list[TabulatedTerm]) -> list[TabulatedTerm]:
        parts = []
        for clusters, table, weights in terms:
            examples, label = distinct_rows(self._palette[clusters])
            for number, elements in enumerate(self._elements[self._palette[clusters[examples]]]):
                rows = label == number
                moves = elements[:, 1] != elements[:, 0]
                moves[0] |= not moves.any()
                own = table[np.ix_(*elements)][tuple(slice(None) if move else 0 for move in moves)]
                parts.append(TabulatedTerm(clusters[rows][:, moves], own, weights[rows]))
        return parts

    def _polynomial(self, terms: list[TabulatedTerm]) -> dict[int, Monomials]:
        """Without the energies of the elements themselves, which cancel in a swap and may be huge."""
        polynomial = super()._polynomial(terms)
        if 1 in polynomial:
            clusters, kind, coefficients = polynomial[1]
            sites = np.arange(self._model.sites, dtype=np.int32)
            singles = np.zeros((len(sites), coefficients.shape[1]))
            singles[clusters[:, 0]] = coefficients[kind]
            common = singles[np.unique(self._sublattice, return_index=True)[1]]
            polynomial[1] = Monomials(sites[:, None], sites, singles - common[self._sublattice])
        return polynomial

    def _set_arrays(self, changes: Changes, totals: Totals) -> None:
        movable = self._movable[np.argsort(self._sublattice[self._movable], kind="stable")]
        sites = np.resize(self._movable, self._model.sites)  # those that never change give up their turns
        start, end = (
            np.searchsorted(self._sublattice[movable], self._sublattice[sites], side)
            for side in ("left", "right")
        )
        turns = np.column_stack([sites, start, end - start]).astype(np.uint32)
        self.arrays = SwapArrays(changes, totals, movable.astype(np.uint32), turns)  # type: ignore[call-arg]

    def to_lane(self, configuration: Array) -> Array:
        return self._places[self._palette, configuration].astype(np.uint8)

    def from_lane(self, lane: Array) -> Array:
        return self._elements[self._palette, lane].astype(np.uint8)


def term_lanes(model: TermHamiltonian) -> TermLanes:
    return TermLanes(model) if model.composition is None else SwapLanes(model)
