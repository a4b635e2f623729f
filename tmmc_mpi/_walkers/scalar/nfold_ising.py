"""The N-fold way for Ising models with exact levels: sites are kept in lists by the class of their flip."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.tally import Columns
from tmmc_mpi._kernels.compiling import inlined, kernel
from tmmc_mpi._kernels.lowest import Lowest
from tmmc_mpi._kernels.primitives import copy_state, high_product, index, random_bits, stack_array
from tmmc_mpi._kernels.rates import Ensemble
from tmmc_mpi._kernels.sampling import (
    MOST_CLASSES,
    PROBE_INTERVAL,
    accumulate,
    adapt_rates,
    add_hit,
    add_probe,
    add_products,
    add_sample,
    choose_class,
)
from tmmc_mpi._kernels.trips import below_lowest, is_lowest_level, note_position
from tmmc_mpi._kernels.vectors import load, store
from tmmc_mpi._models.graphs import neighbours
from tmmc_mpi._models.hamiltonian import PairHamiltonian

_MOST_UNROLLED_CLASSES = 16
_ONE_IN_CLASS = np.eye(_MOST_UNROLLED_CLASSES, dtype=np.int32)


# All that a flip needs of a site lies in one row, so that one register can point to it.
_SITE = np.dtype([("slot", "u4"), ("move", "u2"), ("spin", "i2"), ("order", "i8")], align=True)
# A flip moves a neighbour's class by the push, 4 J / step.
_BOND = np.dtype([("site", "u4"), ("push", "i4")], align=True)
_IMAGE_SHIFT = 32  # the order parameter and its mirror image are summed in the two halves of one word


class IsingArrays(NamedTuple):
    start: Array
    bonds: Array
    field: Array  # 4 h / step
    reach: int
    origin: int  # 4 E / step at level 0
    joint: bool
    sites: Array
    members: Array  # a list of sites for each class, a lattice's length apart


@inlined
def _sort_sites(arrays: IsingArrays, spins: Array, ends: Array, classes: int) -> tuple[int, int]:
    """Fills the lists, and returns the cell and the order."""
    for move in range(classes):
        ends[move] = move * len(spins)
    twice_energy = up = order = 0
    for site, spin in enumerate(spins):
        pull = 0
        for bond in range(arrays.start[site], arrays.start[site + 1]):
            pull += arrays.bonds[bond].push * spins[arrays.bonds[bond].site]
        twice_energy -= spin * (pull + 2 * arrays.field[site])
        up += spin > 0
        order += spin * arrays.sites[site].order
        move = arrays.reach + spin * (pull + arrays.field[site]) // 2
        if arrays.joint and spin < 0:
            move += classes // 2
        arrays.sites[site].spin, arrays.sites[site].move, arrays.sites[site].slot = spin, move, ends[move]
        arrays.members[ends[move]] = site
        ends[move] += index(1)
    level = (twice_energy // 2 - arrays.origin) // 4
    return (level * (len(spins) + 1) + up if arrays.joint else level), order


@inlined
def _relist(arrays: IsingArrays, ends: Array, site: Any, before: Any, after: Any) -> None:
    """Moves a site to another list. The last of its old list takes its place."""
    arrays.sites[site].move = after
    ends[before] -= index(1)
    slot, last, added = arrays.sites[site].slot, arrays.members[ends[before]], ends[after]
    ends[after] = added + index(1)
    arrays.members[slot], arrays.members[added] = last, site
    arrays.sites[last].slot = slot
    arrays.sites[site].slot = added


@inlined
def _read_counts(ends: Array, count: Array, classes: int, sites: int) -> None:
    for move in range(classes):
        count[move] = np.int64(ends[move]) - move * sites


@inlined
def _unpack_order(order: int, sites: int) -> tuple[float, float]:
    own = np.int64(np.int32(order))
    return own / sites, ((order - own) >> _IMAGE_SHIFT) / sites


def _ising(fixed_degree: int, fixed_classes: int, adaptive: bool) -> Callable[..., Any]:
    lanes = 8 if fixed_classes <= 8 else _MOST_UNROLLED_CLASSES
    room = lanes if fixed_classes else MOST_CLASSES

    def advance(
        arrays: IsingArrays,
        spins: Array,
        stream: Array,
        trip: Array,
        lowest: Lowest,
        ensemble: Ensemble,
        sums: Floats,
        columns: Columns,
        moves: int,
    ) -> tuple[int, int]:
        classes = fixed_classes or columns.classes
        ends, count = stack_array(room, np.uint64), stack_array(room, np.int32)
        cumulative = stack_array(room, np.float64)
        running = stack_array(room, np.float64)
        random = stack_array(4, np.uint64)
        copy_state(stream, random)
        cell, order = _sort_sites(arrays, spins, ends, classes)
        _read_counts(ends, count, classes, len(spins))
        # With a copy of the counts in a register, the CPU chooses the next class while it mends the lists.
        counts = load(count, 0, lanes)

        made, floor, ceiling, until_probe = 0, cell, cell, 1
        while made < moves:
            row = sums[index(cell)]
            if cell <= floor or cell >= ceiling:
                floor, ceiling = note_position(ensemble, trip, row, columns, cell)
                if is_lowest_level(ensemble, lowest, cell // ensemble.width):
                    for place in range(len(spins)):
                        lowest.configuration[place] = arrays.sites[place].spin
                floor = max(floor, below_lowest(ensemble, lowest))
            if adaptive:
                adapt_rates(ensemble, sums, columns, cell, count, classes, running)
            rates = running if adaptive else ensemble.rates[index(cell)]
            total = accumulate(count, rates, cumulative, classes)
            if total == 0:
                break
            made += 1
            span = ensemble.moves if ensemble.single else total
            bits = random_bits(random)
            move = choose_class(cumulative, span, classes, bits)

            lifetime = 1 / span
            add_sample(row, count, classes, lifetime)
            until_probe -= 1
            if until_probe == 0:
                until_probe = PROBE_INTERVAL
                own_order, image_order = _unpack_order(order, len(spins))
                add_probe(row, columns, own_order, image_order, lifetime)
                add_products(row, columns, count, classes, lifetime)
            if move == classes:
                continue
            add_hit(row, columns, move, rates[move])

            # The top half of the bits has chosen the class; the bottom half chooses the site.
            slot = move * index(len(spins)) + high_product(
                bits << index(32), ends[move] - move * index(len(spins))
            )
            flipped = arrays.members[slot]
            spin = -arrays.sites[flipped].spin
            arrays.sites[flipped].spin = spin
            cell += ensemble.offsets[move]
            order += 2 * spin * arrays.sites[flipped].order
            first = np.int64(flipped) * fixed_degree if fixed_degree else np.int64(arrays.start[flipped])
            degree = fixed_degree or np.int64(arrays.start[flipped + 1]) - first
            reverse = index(classes - 1) - move
            _relist(arrays, ends, flipped, move, reverse)
            if fixed_classes:
                counts = counts + (
                    load(_ONE_IN_CLASS[reverse], 0, lanes) - load(_ONE_IN_CLASS[move], 0, lanes)
                )
            for step in range(degree):
                bond = arrays.bonds[index(first + step)]
                before = arrays.sites[bond.site].move
                after = index(before + bond.push * spin * arrays.sites[bond.site].spin)
                _relist(arrays, ends, bond.site, before, after)
                if fixed_classes:
                    counts = counts + (
                        load(_ONE_IN_CLASS[after], 0, lanes) - load(_ONE_IN_CLASS[before], 0, lanes)
                    )
            if fixed_classes:
                store(count, 0, counts)
            else:
                _read_counts(ends, count, classes, len(spins))
        for site in range(len(spins)):
            spins[site] = arrays.sites[site].spin
        copy_state(random, stream)
        return made, cell

    return advance


class IsingEngine:
    def __init__(self, model: PairHamiltonian) -> None:
        spectrum, graph = model.spectrum, neighbours(model.sites, model.bonds)
        unrolled = graph.degree and spectrum.classes <= _MOST_UNROLLED_CLASSES
        self._shape = (graph.degree, spectrum.classes) if unrolled else (0, 0)
        sites, bonds = np.zeros(model.sites, _SITE), np.zeros(len(graph.site), _BOND)
        sites["order"] = np.array([1, 1 << _IMAGE_SHIFT]) @ model.order_signs
        bonds["site"], bonds["push"] = graph.site, np.rint(4 * model.couplings / spectrum.step)[graph.bond]
        self.arrays = IsingArrays(
            start=graph.start,
            bonds=bonds,
            field=np.rint(4 * model.fields / spectrum.step).astype(np.int16),
            reach=spectrum.reach,
            origin=round(4 * spectrum.origin / spectrum.step),
            joint=not spectrum.along_a_line,
            sites=sites,
            members=np.zeros(spectrum.classes * model.sites, np.uint32),
        )

    def kernel(self, adaptive: bool) -> Callable[..., Any]:
        return kernel(_ising, *self._shape, adaptive)

    def random_spins(self, generator: np.random.Generator) -> Array:
        return generator.choice(np.array([-1, 1], np.int8), len(self.arrays.sites))
