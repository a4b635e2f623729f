"""Canonical Metropolis sweeps of a two-state model in 512 bit lanes, each at its own temperature.

A move up j levels must pass j independent draws of the lane's chance p, so detailed balance is exact.
A draw is one random row of a pool of bit masks, in which a lane's bit is set in a share p of the rows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.tally import HITS, Columns
from tmmc_mpi._kernels.compiling import inlined
from tmmc_mpi._kernels.lowest import Lowest
from tmmc_mpi._kernels.primitives import copy_state, index, random_bits, stack_array, uniform
from tmmc_mpi._kernels.rates import Ensemble
from tmmc_mpi._kernels.sampling import add_probe, add_products, add_sample
from tmmc_mpi._kernels.trips import is_lowest_level, note_position
from tmmc_mpi._kernels.vectors import bit_lanes, load, resize, splat, store
from tmmc_mpi._walkers.ladder import LANES, MOST_DEGREE, POOL_BITS, WORDS

LAZY_BITS = 6
_DRAWS_PER_WORD = 4
_MOST_COUNTERS = 14  # twelve edges between classes, and two order parameters
_CHUNK_BITS = 4
_CHUNK = 1 << _CHUNK_BITS
_PLANES = 22  # a count's bits
_PROBE_INTERVAL = 8  # tallies
_BROKEN_WORDS = (MOST_DEGREE + 2) * WORDS
_BUFFER_WORDS = _MOST_COUNTERS * _CHUNK * WORDS
_PLANE_WORDS = _MOST_COUNTERS * _PLANES * WORDS
_COUNTS = _MOST_COUNTERS * LANES


class LadderArrays(NamedTuple):
    model_site: Array  # the model's own number for each site
    down: int  # the model's value for a clear bit; a set one is 1
    start: Array
    neighbour: Array
    wants_unequal: Array  # all ones for an antiferromagnetic bond
    order_signs: Array  # all ones where a spin counts negatively, by site and image
    centre: int  # four times the level at which the moves' changes sum to zero
    top: int  # a level above it is tallied as its mirror image
    last: int
    exchanges: bool
    pool: Array
    lazy_pool: Array  # without a chance of staying put, a hot sweep would only mirror the spins
    inverted: Array  # the lanes at negative temperatures
    betas: Floats  # by lane, per level
    statistics: Floats  # by lane: samples, and the sums of the level and its square


class Shape(NamedTuple):
    """What a kernel is compiled for."""

    degree: int  # of every site, or 0
    reach: int
    halved: int  # 1 if mending one bond and breaking another are one level apart, not two
    signed: bool  # whether any bond is antiferromagnetic


@inlined
def _count_broken(
    arrays: LadderArrays, shape: Shape, spins: Array, site: int, spin: Any, at_least: Array
) -> Any:
    """Sets vector k of `at_least` to the lanes with k or more broken bonds, and returns the site's degree."""
    first = site * shape.degree if shape.degree else np.int64(arrays.start[index(site)])
    degree = shape.degree or np.int64(arrays.start[index(site + 1)]) - first
    store(at_least, 0, splat(np.int64(-1), WORDS))
    for k in range(1, MOST_DEGREE + 2):
        store(at_least, k, splat(np.int64(0), WORDS))
    for step in range(degree):
        broken = spin ^ load(spins, arrays.neighbour[index(first + step)], WORDS)
        if shape.signed:
            broken = broken ^ arrays.wants_unequal[index(first + step)]
        for k in range(MOST_DEGREE, 0, -1):
            store(at_least, k, load(at_least, k, WORDS) | (load(at_least, k - 1, WORDS) & broken))
    return degree


@inlined
def _climbs_less(shape: Shape, at_least: Array, degree: int, levels: int) -> Any:
    """The lanes in which the flip would climb fewer than so many levels."""
    broken = (degree - (levels << shape.halved)) // 2 + 1
    return load(at_least, min(max(broken, 0), MOST_DEGREE + 1), WORDS)


@inlined
def _sweep(arrays: LadderArrays, shape: Shape, spins: Array, random: Array) -> None:
    at_least = stack_array(_BROKEN_WORDS, np.int64)
    inverted = load(arrays.inverted, 0, WORDS)
    for site in range(len(spins)):
        spin = load(spins, site, WORDS)
        degree = _count_broken(arrays, shape, spins, site, spin ^ inverted, at_least)
        bits = random_bits(random)
        flips = load(arrays.lazy_pool, bits >> index(64 - LAZY_BITS), WORDS)
        for draw in range(shape.reach):
            if draw == _DRAWS_PER_WORD:
                bits = random_bits(random)
            row = (bits >> index(draw % _DRAWS_PER_WORD * POOL_BITS)) & index((1 << POOL_BITS) - 1)
            flips = flips & (load(arrays.pool, row, WORDS) | _climbs_less(shape, at_least, degree, draw + 1))
        store(spins, site, spin ^ flips)


@inlined
def _add_three(planes: Array, plane: int, first: Any, second: Any) -> Any:
    """Adds two bits to a plane, lane by lane, and returns the carry."""
    held = load(planes, plane, WORDS)
    either = first ^ second
    store(planes, plane, held ^ either)
    return (first & second) | (held & either)


@inlined
def _add_four(planes: Array, plane: int, buffer: Array, start: int) -> Any:
    first = _add_three(planes, plane, load(buffer, start, WORDS), load(buffer, start + 1, WORDS))
    second = _add_three(planes, plane, load(buffer, start + 2, WORDS), load(buffer, start + 3, WORDS))
    return _add_three(planes, plane + 1, first, second)


@inlined
def _add_eight(planes: Array, plane: int, buffer: Array, start: int) -> Any:
    first, second = _add_four(planes, plane, buffer, start), _add_four(planes, plane, buffer, start + 4)
    return _add_three(planes, plane + 2, first, second)


@inlined
def _add_chunk(planes: Array, buffer: Array, counter: int, depth: int) -> None:
    """Harley and Seal's tree of carry-save adders, into a counter that is kept as planes of bits."""
    plane, start = counter * _PLANES, counter * _CHUNK
    first, second = _add_eight(planes, plane, buffer, start), _add_eight(planes, plane, buffer, start + 8)
    carry = _add_three(planes, plane + 3, first, second)
    for higher in range(plane + _CHUNK_BITS, plane + depth):
        held = load(planes, higher, WORDS)
        store(planes, higher, held ^ carry)
        carry = held & carry


@inlined
def _count_sites(arrays: LadderArrays, shape: Shape, spins: Array, probing: bool, counts: Array) -> None:
    """By counter and lane: the sites below each class but the first, then those against each order."""
    at_least, buffer = stack_array(_BROKEN_WORDS, np.int64), stack_array(_BUFFER_WORDS, np.int64)
    planes = stack_array(_PLANE_WORDS, np.uint64)
    sites, edges, zero = len(spins), 2 * shape.reach, splat(np.int64(0), WORDS)
    counters, depth = edges + 2 * probing, _CHUNK_BITS
    while sites >> depth:
        depth += 1
    for plane in range(counters * _PLANES):
        store(planes, plane, zero)
    for chunk in range(0, sites, _CHUNK):
        if chunk + _CHUNK > sites:
            buffer[:] = 0
        for place in range(min(_CHUNK, sites - chunk)):
            site = chunk + place
            spin = load(spins, site, WORDS)
            degree = _count_broken(arrays, shape, spins, site, spin, at_least)
            for edge in range(edges):
                store(
                    buffer,
                    edge * _CHUNK + place,
                    _climbs_less(shape, at_least, degree, edge + 1 - shape.reach),
                )
            if probing:
                for image in range(2):
                    store(
                        buffer,
                        (edges + image) * _CHUNK + place,
                        spin ^ arrays.order_signs[index(site), image],
                    )
        for counter in range(counters):
            _add_chunk(planes, buffer, counter, depth)
    for counter in range(counters):
        for word in range(WORDS):
            total = splat(np.int32(0), 64)
            for plane in range(counter * _PLANES + depth - 1, counter * _PLANES - 1, -1):
                total = total + total - resize(bit_lanes(planes[index(plane * WORDS + word)]), 32)
            store(counts, counter * WORDS + word, total)


@inlined
def _exchange(
    arrays: LadderArrays, spins: Array, levels: Array, trips: Array, random: Array, parity: Any
) -> None:
    """Between neighbouring bits of a word, so that the words stay independent."""
    swaps = stack_array(WORDS, np.uint64)
    for word in range(WORDS):
        swaps[word] = 0
        for bit in range(parity, 63, 2):
            one, other = 64 * word + bit, 64 * word + bit + 1
            gain = (arrays.betas[one] - arrays.betas[other]) * (levels[one] - levels[other])
            if gain >= 0 or uniform(random) < np.exp(gain):
                swaps[word] |= index(1) << index(bit)
                for field in range(trips.shape[1]):
                    trips[one, field], trips[other, field] = trips[other, field], trips[one, field]
    chosen = load(swaps, 0, WORDS)
    for site in range(len(spins)):
        spin = load(spins, site, WORDS)
        differing = (spin ^ (spin >> 1)) & chosen
        store(spins, site, spin ^ differing ^ (differing << 1))


def ladder(degree: int, reach: int, halved: int, signed: bool) -> Callable[..., Any]:
    classes = 2 * reach + 1

    def advance(
        arrays: LadderArrays,
        spins: Array,
        stream: Array,
        trips: Array,
        lowest: Lowest,
        ensemble: Ensemble,
        sums: Floats,
        columns: Columns,
        sweeps: int,
        interval: int,
    ) -> None:
        shape, sites, weight = Shape(degree, reach, halved, signed), len(spins), float(interval)
        random, counts = stack_array(4, np.uint64), stack_array(_COUNTS, np.int32)
        count, levels = stack_array(classes, np.int64), stack_array(LANES, np.int64)
        copy_state(stream, random)
        for sweep in range(sweeps):
            _sweep(arrays, shape, spins, random)
            if sweep % interval != (sweeps - 1) % interval:
                continue
            probing = sweep // interval % _PROBE_INTERVAL == 0
            _count_sites(arrays, shape, spins, probing, counts)
            for lane in range(LANES):
                passed = climb = 0
                for move in range(classes):
                    upto = counts[move * LANES + lane] if move < classes - 1 else sites
                    count[move] = upto - passed
                    climb += (upto - passed) * (move - reach)
                    passed = upto
                levels[lane] = level = (arrays.centre - climb) >> 2
                if is_lowest_level(ensemble, lowest, level):
                    for site in range(sites):
                        up = (spins[site, lane >> 6] >> index(lane & 63)) & index(1)
                        lowest.configuration[arrays.model_site[site]] = 1 if up else arrays.down
                mirrored = level > arrays.top
                if mirrored:
                    level = arrays.last - level
                    for move in range(reach):
                        count[move], count[classes - 1 - move] = count[classes - 1 - move], count[move]
                row = sums[index((lane >> 6) & (len(sums) - 1)), index(level)]
                row[HITS] += 1
                add_sample(row, count, classes, weight)
                if arrays.exchanges:
                    note_position(ensemble, trips[lane], row, columns, levels[lane])
                if probing:
                    order = 1 - 2 * counts[(classes - 1 + mirrored) * LANES + lane] / sites
                    image_order = 1 - 2 * counts[(classes - mirrored) * LANES + lane] / sites
                    add_probe(row, columns, order, image_order, weight)
                    add_products(row, columns, count, classes, weight)
                    for power in range(3):
                        arrays.statistics[power, lane] += levels[lane] ** power
            if arrays.exchanges:
                _exchange(arrays, spins, levels, trips, random, np.int64(random_bits(random) >> index(63)))
        copy_state(random, stream)

    return advance
