"""Single moves for any cluster model with binned energies."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.tally import HITS, Columns
from tmmc_mpi._kernels.compiling import inlined, kernel
from tmmc_mpi._kernels.lowest import Lowest, keep_if_lowest
from tmmc_mpi._kernels.primitives import below, copy_state, index, stack_array, uniform
from tmmc_mpi._kernels.rates import Ensemble
from tmmc_mpi._kernels.trips import note_position
from tmmc_mpi._models.terms.hamiltonian import TermHamiltonian
from tmmc_mpi._walkers.scalar.binned import _OBSERVATION_INTERVAL, _attempt
from tmmc_mpi._walkers.scalar.term_sums import (
    Sums,
    change_of,
    follow,
    lay_end_to_end,
    measured_sums,
    observation,
    start_from,
)


class ClusterBins(NamedTuple):
    energy: Sums
    measured: Sums
    scratch: Floats
    states: int
    per_unit: float  # bins per unit of the energy's sum
    zero_bin: int
    last_bin: int


@inlined
def _bin_of(arrays: ClusterBins, total: float) -> Any:
    return min(max(np.int64(np.rint(total * arrays.per_unit)) + arrays.zero_bin, 0), arrays.last_bin)


def _real_clusters(adaptive: bool) -> Callable[..., Any]:
    def advance(
        arrays: ClusterBins,
        values: Array,
        stream: Array,
        trip: Array,
        lowest: Lowest,
        ensemble: Ensemble,
        sums: Floats,
        columns: Columns,
        moves: int,
    ) -> tuple[int, int]:
        random, energy = stack_array(4, np.uint64), arrays.energy
        copy_state(stream, random)
        start_from(energy, values)
        start_from(arrays.measured, values)

        cell = _bin_of(arrays, energy.totals[0])
        floor = ceiling = cell
        for made in range(moves):
            row, total = sums[index(cell)], energy.totals[0]
            if cell <= floor or cell >= ceiling:
                floor, ceiling = note_position(ensemble, trip, row, columns, cell)
            if made % _OBSERVATION_INTERVAL == 0:
                from_centre = total * arrays.per_unit + (arrays.zero_bin - cell)
                observation(arrays.measured, arrays.scratch, row, columns, from_centre, 1.0)
            keep_if_lowest(lowest, total * energy.unit[0], values)
            site, value = below(random, len(values)), np.int64(below(random, arrays.states - 1))
            value += value >= values[site]
            shift = value - np.int64(values[site])
            target = _bin_of(arrays, total + change_of(energy, site, shift))
            if uniform(random) >= _attempt(ensemble, sums, columns, cell, target - cell, adaptive):
                continue
            row[HITS] += 1
            cell, values[site] = target, value
            follow(energy, site, shift)
            follow(arrays.measured, site, shift)
        copy_state(random, stream)
        return moves, cell

    return advance


class BinnedTermEngine:
    def __init__(self, model: TermHamiltonian) -> None:
        spectrum, energy, measured = (
            model.spectrum,
            lay_end_to_end([model.terms], model),
            measured_sums(model),
        )
        self.random_spins = model.random_configuration
        self.arrays = ClusterBins(
            energy=energy,
            measured=measured,
            scratch=np.zeros_like(measured.totals),
            states=model.states,
            per_unit=float(energy.unit[0] * (1 / spectrum.step)),
            zero_bin=round(-spectrum.origin / spectrum.step),
            last_bin=spectrum.levels - 1,
        )

    def kernel(self, adaptive: bool) -> Callable[..., Any]:
        return kernel(_real_clusters, adaptive)
