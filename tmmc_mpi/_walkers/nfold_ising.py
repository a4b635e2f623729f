"""The N-fold way for Ising models with exact levels: sites are kept in lists by the class of their flip."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Floats
from .._models.lattices import neighbours
from .._models.model import Model
from .._tally import Columns
from .compiling import inlined, kernel
from .primitives import below, copy_state, index, stack_array
from .rates import Guide
from .sampling import (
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
from .trips import note_position

_MOST_UNROLLED_CLASSES = 13


class IsingArrays(NamedTuple):
    start: Array
    neighbour: Array
    push: Array  # 4 J / step, by which a flip moves a neighbour's class
    field: Array  # 4 h / step
    order_signs: Array
    reach: int
    origin: int  # 4 E / step at level 0
    joint: bool
    members: Array
    slot: Array
    class_of: Array


@inlined
def _sort_sites(arrays: IsingArrays, spins: Array, count: Array, classes: int) -> int:
    """Fills the lists and returns the cell."""
    for move in range(classes):
        count[move] = 0
    twice_energy = up = 0
    for site in range(len(spins)):
        pull = 0
        for bond in range(arrays.start[site], arrays.start[site + 1]):
            pull += arrays.push[bond] * spins[arrays.neighbour[bond]]
        twice_energy -= spins[site] * (pull + 2 * arrays.field[site])
        up += spins[site] > 0
        move = arrays.reach + spins[site] * (pull + arrays.field[site]) // 2
        if arrays.joint and spins[site] < 0:
            move += classes // 2
        _join(arrays, count, site, index(move))
    level = (twice_energy // 2 - arrays.origin) // 4
    return level * (len(spins) + 1) + up if arrays.joint else level


@inlined
def _join(arrays: IsingArrays, count: Array, site: Any, move: Any) -> None:
    slot = count[move]
    count[move] = slot + 1
    arrays.members[move, index(slot)] = site
    arrays.slot[site] = slot
    arrays.class_of[site] = move


@inlined
def _leave(arrays: IsingArrays, count: Array, slot: Any, move: Any) -> None:
    count[move] -= 1
    last = arrays.members[move, index(count[move])]
    arrays.members[move, slot] = last
    arrays.slot[last] = slot


def _ising(fixed_degree: int, fixed_classes: int, adaptive: bool) -> Callable[..., Any]:
    room = fixed_classes or MOST_CLASSES

    def advance(
        arrays: IsingArrays,
        spins: Array,
        stream: Array,
        trip: Array,
        guide: Guide,
        sums: Floats,
        columns: Columns,
        moves: int,
    ) -> tuple[int, int, float]:
        classes = fixed_classes or columns.classes
        count = stack_array(room, np.int64)
        cumulative = stack_array(room, np.float64)
        running = stack_array(room, np.float64)
        random = stack_array(4, np.uint64)
        copy_state(stream, random)
        cell = _sort_sites(arrays, spins, count, classes)
        order = image_order = 0
        for site in range(len(spins)):
            order += spins[site] * arrays.order_signs[site, 0]
            image_order += spins[site] * arrays.order_signs[site, 1]
        per_site = 1 / len(spins)

        made, floor, ceiling, until_probe = 0, cell, cell, 1
        while made < moves:
            row = sums[index(cell)]
            if cell <= floor or cell >= ceiling:
                floor, ceiling = note_position(guide, trip, row, columns, cell)
            if adaptive:
                adapt_rates(guide, sums, columns, cell, count, running)
            rates = running if adaptive else guide.rates[index(cell)]
            total = accumulate(count, rates, cumulative, classes)
            if total == 0:
                break
            made += 1
            span = guide.moves if guide.single else total
            move = choose_class(cumulative, span, classes, random)

            lifetime = 1 / span
            add_sample(row, count, classes, lifetime)
            until_probe -= 1
            if until_probe == 0:
                until_probe = PROBE_INTERVAL
                add_probe(row, columns, order * per_site, image_order * per_site, lifetime)
                add_products(row, columns, count, classes, lifetime)
            if move == classes:
                continue
            add_hit(row, columns, move, rates[move])

            slot = below(random, count[move])
            flipped = arrays.members[move, slot]
            _leave(arrays, count, slot, move)
            _join(arrays, count, flipped, index(classes - 1) - move)
            spin = -spins[flipped]
            spins[flipped] = spin
            cell += guide.offsets[move]
            order += 2 * spin * arrays.order_signs[flipped, 0]
            image_order += 2 * spin * arrays.order_signs[flipped, 1]
            first = np.int64(flipped) * fixed_degree if fixed_degree else np.int64(arrays.start[flipped])
            for step in range(fixed_degree or np.int64(arrays.start[flipped + 1]) - first):
                bond = index(first + step)
                other = arrays.neighbour[bond]
                before = arrays.class_of[other]
                _leave(arrays, count, arrays.slot[other], before)
                _join(arrays, count, other, index(before + arrays.push[bond] * spin * spins[other]))
        copy_state(random, stream)
        return made, cell, math.inf

    return advance


class IsingEngine:
    def __init__(self, model: Model) -> None:
        spectrum, graph = model.spectrum, neighbours(model.sites, model.bonds)
        unrolled = graph.degree and spectrum.classes <= _MOST_UNROLLED_CLASSES
        self._shape = (graph.degree, spectrum.classes) if unrolled else (0, 0)
        self.arrays = IsingArrays(
            start=graph.start,
            neighbour=graph.site,
            push=np.rint(4 * model.couplings / spectrum.step).astype(np.int16)[graph.bond],
            field=np.rint(4 * model.fields / spectrum.step).astype(np.int16),
            order_signs=np.ascontiguousarray(model.order_signs.T, np.int8),
            reach=spectrum.reach,
            origin=round(4 * spectrum.origin / spectrum.step),
            joint=spectrum.joint,
            members=np.zeros((spectrum.classes, model.sites), np.uint32),
            slot=np.zeros(model.sites, np.uint32),
            class_of=np.zeros(model.sites, np.uint16),
        )

    def kernel(self, adaptive: bool) -> Callable[..., Any]:
        return kernel(_ising, 0, 0, True) if adaptive else kernel(_ising, *self._shape, False)

    def random_spins(self, generator: np.random.Generator) -> Array:
        return generator.choice(np.array([-1, 1], np.int8), len(self.arrays.slot))
