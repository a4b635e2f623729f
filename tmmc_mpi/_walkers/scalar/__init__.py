"""The walkers that hold one configuration: the N-fold way, and single moves."""

import numpy as np

from tmmc_mpi._data.tally import Columns, lay_out
from tmmc_mpi._data.traits import WalkerTraits
from tmmc_mpi._models.hamiltonian import PairHamiltonian
from tmmc_mpi._walkers.interface import NEEDS_EXACT_LEVELS, Walker, WalkerKind


class Single(WalkerKind):
    model: PairHamiltonian
    _name, _rejection_free = "single", False

    def obstacle(self) -> str | None:
        return None

    def traits(self) -> WalkerTraits:
        model, lanes = self.model, len(self.job.temperatures or ()) or 1
        work = 2 * len(model.bonds) / model.sites + (model.spectrum.classes if model.spectrum.exact else 0)
        pace = min(1.0, 10 / max(1.0, work))
        return WalkerTraits(
            self._name,
            pace,
            pace,
            lanes,
            lanes,
            rejection_free=self._rejection_free,
            walks_in_energy=not self.job.canonical,
        )

    def columns(self) -> Columns:
        return lay_out(self.model.spectrum, counts_made=True, ensembles=len(self.job.temperatures or ()))

    def make(self, columns: Columns, seed: np.random.SeedSequence, groups: int) -> Walker:
        from tmmc_mpi._walkers.scalar.walker import CanonicalWalker, ScalarWalker

        job, single = self.job, not self._rejection_free
        if job.temperatures:
            return CanonicalWalker(
                self.model, columns, seed, single, len(job.temperatures), job.algorithm == "glauber"
            )
        return ScalarWalker(self.model, columns, seed, single)


class NFold(Single):
    _name, _rejection_free = "nfold", True

    def obstacle(self) -> str | None:
        return None if self.model.spectrum.exact else NEEDS_EXACT_LEVELS
