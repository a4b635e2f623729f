"""The ladder walker: 512 canonical walkers in the bits of a vector, feeding the same tally."""

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.ensembles import BETA, FIELDS, SAMPLES
from tmmc_mpi._data.plan import Plan
from tmmc_mpi._data.tally import Columns
from tmmc_mpi._geometry.graphs import satisfying_spins
from tmmc_mpi._kernels.compiling import kernel
from tmmc_mpi._kernels.lowest import nothing_yet
from tmmc_mpi._kernels.primitives import aligned, random_state
from tmmc_mpi._kernels.rates import make_ensemble
from tmmc_mpi._kernels.trips import new_trips, take_crossings
from tmmc_mpi._models.hamiltonian import PairHamiltonian
from tmmc_mpi._models.pairs.potts import PottsHamiltonian
from tmmc_mpi._walkers.interface import Walker
from tmmc_mpi._walkers.ladder.graded import GradedRule
from tmmc_mpi._walkers.ladder.kernel import LadderArrays, ladder
from tmmc_mpi._walkers.ladder.lanes import LANES, TEMPERATURE_OF_LANE, WORDS, has_valleys
from tmmc_mpi._walkers.ladder.plain import PlainRule


class LadderWalker(Walker):
    def __init__(
        self,
        model: PairHamiltonian,
        columns: Columns,
        seed: np.random.SeedSequence,
        groups: int,
        plain: bool,
        tempered: bool,
    ) -> None:
        spectrum, potts = model.spectrum, isinstance(model, PottsHamiltonian)
        self._model, self._columns, self.groups = model, columns, groups
        self._tempered, self._valleys = tempered, has_valleys(model)
        self.stride, self.rows = LANES * model.sites, spectrum.rows
        self._sweeps = 0
        self._pools: tuple[Array, ...]
        self.lowest = nothing_yet(spectrum, np.zeros(model.sites, np.uint8 if potts else np.int8))

        # One sublattice after the other: then a site does not wait for the one before it.
        sublattice = satisfying_spins(model.sites, model.bonds, np.zeros(len(model.bonds), bool))
        order = np.argsort(sublattice[0], kind="stable") if sublattice else np.arange(model.sites)
        place = np.argsort(order)
        self._rule = rule = (
            PlainRule(model, place) if plain else GradedRule(model, place, columns.products > 0)
        )
        self._kernel = kernel(ladder, rule.graded, len(rule.jumps), *rule.shape)
        lowest_fields = -np.abs(model.fields).sum()
        self._arrays = LadderArrays(
            model_site=order,
            down=0 if potts else -1,
            order_signs=np.ascontiguousarray(np.where(model.order_signs.T[order] < 0, -1, 0)),
            jumps=rule.jumps,
            centre=2 * len(model.bonds)
            if potts
            else round((2 * lowest_fields - 4 * spectrum.origin) / spectrum.step),
            field_drop=rule.field_drop,
            top=spectrum.top,
            last=spectrum.levels - 1,
            exchanges=self._valleys or not (tempered or spectrum.half),
            betas=np.zeros(LANES),
            statistics=np.zeros((3, LANES)),
            ensembles=np.zeros((LANES * tempered, FIELDS)),
            flows=np.zeros((LANES * tempered, len(rule.jumps))),
        )
        start_seed, walk_seed = seed.spawn(2)
        if model.ground_state is None:
            spins = np.random.PCG64(start_seed).random_raw((model.sites, WORDS))
        else:
            spins = (
                np.where(model.ground_state[order] > 0, -1, 0)
                .repeat(WORDS)
                .reshape(-1, WORDS)
                .view(np.uint64)
            )
        self.state = {"spins": aligned(spins), "random": random_state(walk_seed), "trips": new_trips(LANES)}

    def prepare(self) -> None:
        self.follow(Plan(np.zeros((1, 4), int), betas=np.zeros(LANES)), 0)
        self.advance(np.zeros((1, 0, 0)), 0)

    def follow(self, plan: Plan, window: int) -> None:
        spectrum, arrays = self._model.spectrum, self._arrays
        self._ensemble = make_ensemble(spectrum, plan.window(window), plan, True)
        self._pools, arrays.betas[:] = self._rule.pools(plan.betas[TEMPERATURE_OF_LANE])
        self._relaxation = plan.relaxation
        if self._tempered:
            self._ensemble = self._ensemble._replace(bottom=-1, top=spectrum.levels)
            arrays.ensembles[:, BETA] = arrays.betas / spectrum.step
            rates = np.exp(np.minimum(0, -np.outer(arrays.betas, arrays.jumps)))
            arrays.flows[:] = rates * arrays.jumps * spectrum.step

    def advance(self, sums: Floats, moves: int) -> None:
        state, sweeps = self.state, moves // self.stride
        self._sweeps += sweeps
        given = self._arrays, self._rule.bonds, self._pools
        lanes = state["spins"], state["random"], state["trips"], self.lowest
        self._kernel(*given, *lanes, self._ensemble, sums, self._columns, sweeps, self._rule.tally_interval)

    def report(self) -> Floats:
        """Crossings, or without valleys relaxation times; statistics by temperature; ensembles by lane."""
        arrays, crossings = self._arrays, take_crossings(self.state["trips"])
        if not self._valleys:
            crossings = self.groups * self._sweeps / self._relaxation if self._relaxation else 0
        statistics = arrays.statistics[:, np.argsort(TEMPERATURE_OF_LANE)]
        report = np.concatenate([[crossings], statistics.ravel(), arrays.ensembles.ravel()])
        arrays.statistics[:], arrays.ensembles[:, SAMPLES:], self._sweeps = 0, 0, 0
        return report
