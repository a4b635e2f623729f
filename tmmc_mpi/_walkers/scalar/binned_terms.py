"""Single moves for any model of terms with binned energies."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.tally import Columns
from tmmc_mpi._kernels.primitives import below
from tmmc_mpi._models.terms.hamiltonian import TermHamiltonian
from tmmc_mpi._walkers.scalar.metropolis import BinGrid, bin_grid_of, metropolis_kernel
from tmmc_mpi._walkers.scalar.term_sums import (
    Sums,
    change_of,
    follow,
    lay_end_to_end,
    measured_sums,
    observation,
    start_from,
)


class BinnedTerms(NamedTuple):
    bins: BinGrid
    energy: Sums
    measured: Sums
    scratch: Floats
    states: int

    @staticmethod
    def first_totals(arrays: Any, spins: Array) -> Any:
        start_from(arrays.energy, spins)
        start_from(arrays.measured, spins)
        return (arrays.energy.totals[0],)

    @staticmethod
    def observe_totals(arrays: Any, totals: Any, row: Floats, columns: Columns, offset: float) -> None:
        observation(arrays.measured, arrays.scratch, row, columns, offset, 1.0)

    @staticmethod
    def propose_one(arrays: Any, spins: Array, totals: Any, random: Array) -> Any:
        site, value = below(random, len(spins)), np.int64(below(random, arrays.states - 1))
        value += value >= spins[site]
        shift = value - np.int64(spins[site])
        return totals[0] + change_of(arrays.energy, site, shift), (site, value, shift)

    @staticmethod
    def make_one(arrays: Any, spins: Array, totals: Any, energy: float, move: Any) -> Any:
        site, spins[site], shift = move
        follow(arrays.energy, site, shift)
        follow(arrays.measured, site, shift)
        return (energy,)


class BinnedTermEngine:
    def __init__(self, model: TermHamiltonian) -> None:
        energy, measured = lay_end_to_end([model.terms], model), measured_sums(model)
        self.random_spins = model.random_configuration
        bins = bin_grid_of(model.spectrum, float(energy.unit[0]))
        self.arrays = BinnedTerms(bins, energy, measured, np.zeros_like(measured.totals), model.states)

    def kernel(self, adaptive: bool) -> Callable[..., Any]:
        return metropolis_kernel(self.arrays, adaptive)
