"""Single moves for binned energies: Ising models with real couplings, and the XY model.

Counting every possible move would cost a sweep, so each attempt is one sample of the transition matrix.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.tally import HITS, MOVES, WEIGHT, Columns
from tmmc_mpi._geometry.graphs import neighbours
from tmmc_mpi._kernels.compiling import inlined, kernel
from tmmc_mpi._kernels.lowest import Lowest, keep_if_lowest
from tmmc_mpi._kernels.primitives import below, copy_state, index, random_bits, stack_array, uniform
from tmmc_mpi._kernels.rates import Ensemble, running_rate, update_estimate
from tmmc_mpi._kernels.sampling import add_averages
from tmmc_mpi._kernels.trips import note_position
from tmmc_mpi._models.hamiltonian import PairHamiltonian

_OBSERVATION_INTERVAL = 7
# An XY spin turns by up to one of these angles, so that some steps suit every temperature.
_XY_STEPS = (math.pi, 1.2, 0.6, 0.3)


class BinnedArrays(NamedTuple):
    start: Array
    neighbour: Array
    coupling: Floats
    field: Floats
    order_signs: Array
    per_energy: float  # bins per unit of energy
    zero_bin: int
    last_bin: int
    steps: Floats
    work: Floats  # by site: an Ising spin's local field, or an XY spin's cosine and sine


@inlined
def _bin_of(arrays: BinnedArrays, energy: float) -> Any:
    return min(max(np.int64(np.rint(energy * arrays.per_energy)) + arrays.zero_bin, 0), arrays.last_bin)


@inlined
def _observation(
    arrays: BinnedArrays,
    row: Floats,
    columns: Columns,
    cell: int,
    energy: float,
    order: float,
    image_order: float,
) -> None:
    values = stack_array(2, np.float64)
    values[0], values[1] = order / len(arrays.field), image_order / len(arrays.field)
    add_averages(row, columns, values, energy * arrays.per_energy + (arrays.zero_bin - cell), 1.0)


@inlined
def _attempt(
    ensemble: Ensemble, sums: Floats, columns: Columns, cell: int, jump: int, adaptive: bool
) -> float:
    """Tallies a proposal and returns its rate."""
    row, reach = sums[index(cell)], columns.classes // 2
    move = reach + jump if abs(jump) <= reach else reach  # longer jumps are not among the model's moves
    row[WEIGHT] += 1
    row[index(MOVES + move)] += 1
    if adaptive:
        update_estimate(ensemble, sums, columns, cell)
    if abs(jump) > reach:
        return 0.0
    if adaptive:
        return running_rate(ensemble, sums, columns, cell, move, 1.0, 1.0)
    return ensemble.rates[index(cell), index(move)]


def _real_ising(adaptive: bool) -> Callable[..., Any]:
    def advance(
        arrays: BinnedArrays,
        spins: Array,
        stream: Array,
        trip: Array,
        lowest: Lowest,
        ensemble: Ensemble,
        sums: Floats,
        columns: Columns,
        moves: int,
    ) -> tuple[int, int]:
        random = stack_array(4, np.uint64)
        copy_state(stream, random)
        local = arrays.work[0]
        energy = order = image_order = 0.0
        for site in range(len(spins)):
            local[site] = arrays.field[site]
            for bond in range(arrays.start[site], arrays.start[site + 1]):
                local[site] += arrays.coupling[bond] * spins[arrays.neighbour[bond]]
            energy -= spins[site] * (local[site] + arrays.field[site]) / 2
            order += spins[site] * arrays.order_signs[0, site]
            image_order += spins[site] * arrays.order_signs[1, site]

        cell = _bin_of(arrays, energy)
        floor = ceiling = cell
        for made in range(moves):
            row = sums[index(cell)]
            if cell <= floor or cell >= ceiling:
                floor, ceiling = note_position(ensemble, trip, row, columns, cell)
            if made % _OBSERVATION_INTERVAL == 0:
                _observation(arrays, row, columns, cell, energy, order, image_order)
            keep_if_lowest(lowest, energy, spins)
            flipped = below(random, len(spins))
            proposed = energy + 2 * spins[flipped] * local[flipped]
            target = _bin_of(arrays, proposed)
            if uniform(random) >= _attempt(ensemble, sums, columns, cell, target - cell, adaptive):
                continue
            row[HITS] += 1
            energy, cell = proposed, target
            spins[flipped] = -spins[flipped]
            change = 2.0 * spins[flipped]
            order += change * arrays.order_signs[0, flipped]
            image_order += change * arrays.order_signs[1, flipped]
            for bond in range(arrays.start[flipped], arrays.start[flipped + index(1)]):
                local[arrays.neighbour[bond]] += change * arrays.coupling[bond]
        copy_state(random, stream)
        return moves, cell

    return advance


@inlined
def _xy_field(arrays: BinnedArrays, site: Any) -> tuple[float, float]:
    x, y = arrays.field[site], 0.0
    for bond in range(arrays.start[site], arrays.start[index(site) + index(1)]):
        x += arrays.coupling[bond] * arrays.work[0, arrays.neighbour[bond]]
        y += arrays.coupling[bond] * arrays.work[1, arrays.neighbour[bond]]
    return x, y


def _xy(adaptive: bool) -> Callable[..., Any]:
    def advance(
        arrays: BinnedArrays,
        angles: Array,
        stream: Array,
        trip: Array,
        lowest: Lowest,
        ensemble: Ensemble,
        sums: Floats,
        columns: Columns,
        moves: int,
    ) -> tuple[int, int]:
        random = stack_array(4, np.uint64)
        copy_state(stream, random)
        cosine, sine = arrays.work[0], arrays.work[1]
        energy, order, image_order = 0.0, 0j, 0j
        for site in range(len(angles)):
            cosine[site], sine[site] = math.cos(angles[site]), math.sin(angles[site])
            order += complex(cosine[site], sine[site]) * arrays.order_signs[0, site]
            image_order += complex(cosine[site], sine[site]) * arrays.order_signs[1, site]
        for site in range(len(angles)):
            x, y = _xy_field(arrays, site)
            energy -= ((x + arrays.field[site]) * cosine[site] + y * sine[site]) / 2

        cell = _bin_of(arrays, energy)
        floor = ceiling = cell
        for made in range(moves):
            row = sums[index(cell)]
            if cell <= floor or cell >= ceiling:
                floor, ceiling = note_position(ensemble, trip, row, columns, cell)
            if made % _OBSERVATION_INTERVAL == 0:
                _observation(arrays, row, columns, cell, energy, abs(order), abs(image_order))
            keep_if_lowest(lowest, energy, angles)
            turned = below(random, len(angles))
            angle = angles[turned] + arrays.steps[random_bits(random) >> index(62)] * (
                2 * uniform(random) - 1
            )
            new = complex(math.cos(angle), math.sin(angle))
            change = new - complex(cosine[turned], sine[turned])
            x, y = _xy_field(arrays, turned)
            proposed = energy - (x * change.real + y * change.imag)
            target = _bin_of(arrays, proposed)
            if uniform(random) >= _attempt(ensemble, sums, columns, cell, target - cell, adaptive):
                continue
            row[HITS] += 1
            energy, cell = proposed, target
            angles[turned] = angle - math.tau * np.rint(angle / math.tau)
            cosine[turned], sine[turned] = new.real, new.imag
            order += change * arrays.order_signs[0, turned]
            image_order += change * arrays.order_signs[1, turned]
        copy_state(random, stream)
        return moves, cell

    return advance


class BinnedEngine:
    def __init__(self, model: PairHamiltonian) -> None:
        spectrum, graph = model.spectrum, neighbours(model.sites, model.bonds)
        self._planar = model.continuous
        # On this grid every sum is exact, so a state on the edge of two bins always falls in the same one.
        bound = np.abs(model.couplings).sum() + np.abs(model.fields).sum()
        grid = 2.0 ** (math.frexp(bound)[1] - 50)
        self.arrays = BinnedArrays(
            start=graph.start,
            neighbour=graph.site,
            coupling=(np.rint(model.couplings / grid) * grid)[graph.bond],
            field=np.rint(model.fields / grid) * grid,
            order_signs=model.order_signs.astype(np.int8),
            per_energy=1 / spectrum.step,
            zero_bin=round(-spectrum.origin / spectrum.step),
            last_bin=spectrum.levels - 1,
            steps=np.array(_XY_STEPS),
            work=np.zeros((2, model.sites)),
        )

    def kernel(self, adaptive: bool) -> Callable[..., Any]:
        return kernel(_xy if self._planar else _real_ising, adaptive)

    def random_spins(self, generator: np.random.Generator) -> Array:
        sites = len(self.arrays.field)
        if self._planar:
            return generator.uniform(-math.pi, math.pi, sites)
        return generator.choice(np.array([-1, 1], np.int8), sites)
