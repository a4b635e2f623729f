"""Metropolis sweeps of +-J samples in bit arithmetic, 256 samples to a word.

A flip of a site with z bonds, of which u are broken, costs 2 |J| (z - 2u). The lanes that accept each cost
are read from a table of random bits, at a random place. So every lane accepts with exactly the right
probability, and samples do not share their thermal noise, as they would if one number served a whole word.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._geometry.graphs import neighbours
from tmmc_mpi._kernels.compiling import kernel
from tmmc_mpi._kernels.primitives import aligned, random_bits, stack_array
from tmmc_mpi._kernels.vectors import load, splat, store
from tmmc_mpi._samples.lanes.graph import SharedGraph, by_colour
from tmmc_mpi._samples.lanes.words import LANES, PARTS, count_by_lane, packed, word_at_byte

_MOST_BONDS = 18  # of a site: two shells of the cubic lattice. The work grows as the square of this.
_PLACES = 1024  # in a table; those of one temperature then fit in the first cache
_TABLE_BYTES = _PLACES + LANES // 8


def fits_in_bits(graph: SharedGraph) -> bool:
    """Whether every sample has every bond, all of one strength, and no field."""
    alike = not np.ptp(np.abs(graph.couplings)) and not graph.fields.any()
    return bool(alike and np.bincount(graph.bonds.ravel()).max() <= _MOST_BONDS)


class BitSweeps:
    def __init__(self, graph: SharedGraph, betas: Floats) -> None:
        self._strength, self._bonds = abs(graph.couplings[0, 0]), graph.bonds.astype(np.uint32)
        # The last word is a bond that is never broken, from a site to itself, to fill short rows.
        self._negative = packed(np.pad(graph.couplings < 0, ((0, 0), (0, 1))))
        around = neighbours(graph.sites, graph.bonds)
        degrees = np.diff(around.start)
        self._width, order = int(degrees.max()), by_colour(around)
        others = np.repeat(np.arange(graph.sites)[:, None], self._width, axis=1)
        bonds = np.full_like(others, len(graph.bonds))
        filled = np.arange(self._width) < degrees[:, None]
        others[filled], bonds[filled] = around.site, around.bond
        self._visits = np.column_stack([order, degrees[order], others[order], bonds[order]]).astype(np.uint32)
        self._regular = bool(around.degree)
        chance = np.exp(-2 * self._strength * np.outer(betas, np.arange(self._width + 1)))
        self._tables, self._shares = _acceptance_tables(chance)
        self._scratch = aligned(np.zeros((len(graph.bonds), PARTS), np.uint64))
        self._counts = aligned(np.zeros(LANES, np.int32))

    def sweep(self, spins: Array, state: dict[str, Array], sweeps: int) -> None:
        sweep = kernel(_sweep_bits, self._width, self._regular)
        sweep(spins, self._visits, self._negative, self._tables, self._shares, state["random"], sweeps)

    def find_energies(self, spins: Array, energies: Floats) -> None:
        find = kernel(_bit_energies)
        find(spins, self._bonds, self._negative, self._strength, self._scratch, self._counts, energies)


@cache
def _tickets() -> Array:
    """By byte and bit. A lane reads one bit of any byte, and so meets each ticket below _PLACES once."""
    tickets = np.random.PCG64(0).random_raw((_PLACES, 8)).argsort(axis=0)
    return np.resize(tickets, (_TABLE_BYTES, 8))


def _acceptance_tables(chance: Floats) -> tuple[Array, Array]:
    """Two tables for each chance, with just too few and just too many bits set, and the second's share."""
    whole, rest = np.divmod(chance * _PLACES, 1)
    winners = whole[..., None, None, None] + np.arange(2)[:, None, None]
    tables = np.packbits(_tickets() < winners, axis=-1, bitorder="little")
    return tables.ravel(), (rest * 2.0**32).astype(np.uint64)


def _sweep_bits(width: int, regular: bool) -> Callable[..., None]:
    uphill = (width + 1) // 2  # with so many broken bonds, a flip costs nothing at any site
    room = uphill * PARTS

    def sweep(
        spins: Array, visits: Array, negative: Array, tables: Array, shares: Array, random: Array, sweeps: int
    ) -> None:
        state, more_than = stack_array(4, np.uint64), stack_array(room, np.uint64)
        for word in range(4):
            state[word] = random[word]
        sets, temperatures, rows, _ = spins.shape
        for replica in range(sets * temperatures):
            rung = replica // sets
            first = (replica % sets * temperatures + rung) * rows
            for _ in range(sweeps):
                for visit in range(len(visits)):
                    bits = random_bits(state)
                    # Were every free flip made, sweeps in a fixed order could go round in a cycle.
                    if not bits & np.uint64(15):
                        continue
                    site = first + visits[visit, 0]
                    own = load(spins, site, PARTS)
                    for broken in range(uphill):
                        store(more_than, broken, splat(np.uint64(0), PARTS))
                    for slot in range(width):
                        bond = own ^ load(spins, first + visits[visit, 2 + slot], PARTS)
                        bond = bond ^ load(negative, visits[visit, 2 + width + slot], PARTS)
                        for fewer in range(1, uphill):
                            broken = uphill - fewer
                            carried = load(more_than, broken - 1, PARTS) & bond
                            store(more_than, broken, load(more_than, broken, PARTS) | carried)
                        store(more_than, 0, load(more_than, 0, PARTS) | bond)
                    place, draw = np.int64(bits >> np.uint64(4)) & (_PLACES - 1), bits >> np.uint64(32)
                    degree = width if regular else np.int64(visits[visit, 1])
                    flips = load(more_than, uphill - 1, PARTS)
                    for broken in range(uphill):
                        cost = max(0, degree - 2 * broken)
                        table = 2 * (rung * (width + 1) + cost) + (
                            draw < shares[np.uint64(rung), np.uint64(cost)]
                        )
                        winners = word_at_byte(tables, table * _TABLE_BYTES + place)
                        flips = flips | (winners & load(more_than, broken - 1, PARTS) if broken else winners)
                    store(spins, site, own ^ flips)
        for word in range(4):
            random[word] = state[word]

    return sweep


def _bit_energies() -> Callable[..., None]:
    def find(
        spins: Array,
        bonds: Array,
        negative: Array,
        strength: float,
        scratch: Array,
        counts: Array,
        energies: Array,
    ) -> None:
        sets, temperatures, rows, _ = spins.shape
        for replica in range(sets * temperatures):
            first = replica * rows
            for bond in range(len(bonds)):
                unlike = load(spins, first + bonds[bond, 0], PARTS) ^ load(
                    spins, first + bonds[bond, 1], PARTS
                )
                store(scratch, bond, unlike ^ load(negative, bond, PARTS))
            count_by_lane(scratch, 0, len(bonds), counts, 0)
            for lane in range(LANES):
                energies[np.uint64(replica), lane] = strength * (2 * counts[lane] - len(bonds))

    return find
