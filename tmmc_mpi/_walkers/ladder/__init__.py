"""Canonical replicas of a two-state model, one in each bit of a vector."""

import math
from typing import TYPE_CHECKING

import numpy as np

from tmmc_mpi._data.tally import Columns
from tmmc_mpi._data.traits import WalkerTraits
from tmmc_mpi._models.hamiltonian import PairHamiltonian
from tmmc_mpi._record import Record
from tmmc_mpi._stages.layout import Layout
from tmmc_mpi._walkers.interface import NEEDS_EXACT_LEVELS, NEEDS_PAIRS, Walker, WalkerKind

if TYPE_CHECKING:
    from tmmc_mpi._stages.strategy import Strategy

MOST_DEGREE = 6
WORDS = 8
LANES = 64 * WORDS
POOL_BITS = 12
COLDEST_BETA = POOL_BITS * math.log(2)  # per level
_PACE = 1500.0


class Ladder(WalkerKind):
    model: PairHamiltonian

    def obstacle(self) -> str | None:
        job, model = self.job, self.model
        if not isinstance(model, PairHamiltonian):
            return NEEDS_PAIRS
        if not model.spectrum.exact:
            return NEEDS_EXACT_LEVELS
        if job.algorithm != "0" or job.start_from or job.energy_range or not model.spectrum.along_a_line:
            return "finds its own temperatures, without --algorithm, --start-from, --energy-range or --joint"
        if (job.windows or 1) > 1:
            return "spans the whole range on every rank, without --windows"
        if job.couplings is not None or model.states != 2:
            return "is for two-state models on lattices, without --couplings"
        crowded = np.bincount(model.bonds.ravel()).max() > MOST_DEGREE
        if crowded or model.fields.any() or np.ptp(np.abs(model.couplings)):
            return f"needs couplings of one size, at most {MOST_DEGREE} at a site, and no field"
        return None

    def suits(self) -> bool:
        return not self.job.temperature_range and super().suits()

    def traits(self) -> WalkerTraits:
        glassy = self.model.glassy
        return WalkerTraits(
            "ladder",
            _PACE,
            _PACE,
            LANES,
            LANES * self.model.sites,
            grouped=True,
            walks_in_energy=False,
            crossings="crossings" if glassy else "relaxation times",
            crossings_per_rank=64 if glassy else 1,
            gaps=("The ladder leaves gaps", "Raise --sweeps, or use --walker vector"),
        )

    def make(self, columns: Columns, seed: np.random.SeedSequence, groups: int) -> Walker:
        from tmmc_mpi._walkers.ladder.walker import LadderWalker

        return LadderWalker(self.model, columns, seed, groups)

    def strategy(self, record: Record, layout: Layout) -> "Strategy":
        from tmmc_mpi._walkers.ladder.strategy import LadderStrategy

        return LadderStrategy(record, layout)
