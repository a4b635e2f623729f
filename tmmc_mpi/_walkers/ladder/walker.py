"""The ladder walker: 512 canonical walkers in the bits of a vector, feeding the same tally."""

from functools import cache
from typing import Any

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.plan import Plan
from tmmc_mpi._data.tally import Columns
from tmmc_mpi._kernels.compiling import kernel
from tmmc_mpi._kernels.lowest import nothing_yet
from tmmc_mpi._kernels.primitives import random_state
from tmmc_mpi._kernels.rates import make_ensemble
from tmmc_mpi._kernels.trips import new_trips, take_crossings
from tmmc_mpi._models.graphs import neighbours, satisfying_spins
from tmmc_mpi._models.hamiltonian import PairHamiltonian
from tmmc_mpi._models.potts import PottsHamiltonian
from tmmc_mpi._walkers.interface import Walker
from tmmc_mpi._walkers.ladder.kernel import LANES, LAZY_BITS, POOL_BITS, WORDS, LadderArrays, ladder

TALLY_INTERVAL = 2  # sweeps
# Each word holds every eighth temperature, so that it is a whole ladder by itself.
_TEMPERATURE_OF_LANE = np.arange(LANES).reshape(64, WORDS).T.ravel()


class LadderWalker(Walker):
    def __init__(
        self, model: PairHamiltonian, columns: Columns, seed: np.random.SeedSequence, groups: int
    ) -> None:
        spectrum = model.spectrum
        self._model, self._columns, self.groups = model, columns, groups
        self.stride, self.rows = LANES * model.sites, spectrum.rows
        self._sweeps = 0
        potts = isinstance(model, PottsHamiltonian)
        self.lowest = nothing_yet(spectrum, np.zeros(model.sites, np.uint8 if potts else np.int8))

        # One sublattice after the other: then a site does not wait for the one before it.
        sublattice = satisfying_spins(model.sites, model.bonds, np.zeros(len(model.bonds), bool))
        order = np.argsort(sublattice[0], kind="stable") if sublattice else np.arange(model.sites)
        graph = neighbours(model.sites, np.argsort(order)[model.bonds])
        halved = spectrum.reach < np.diff(graph.start).max()
        self._kernel = kernel(
            ladder, graph.degree, spectrum.reach, int(halved), bool((model.couplings < 0).any())
        )
        self._arrays = LadderArrays(
            model_site=order,
            down=0 if potts else -1,
            start=graph.start,
            neighbour=graph.site,
            wants_unequal=np.where(model.couplings < 0, -1, 0)[graph.bond],
            order_signs=np.ascontiguousarray(np.where(model.order_signs.T[order] < 0, -1, 0)),
            centre=2 * len(model.bonds) if potts else round(-4 * spectrum.origin / spectrum.step),
            top=spectrum.top,
            last=spectrum.levels - 1,
            exchanges=not (spectrum.lowest_known and spectrum.half),
            statistics=np.zeros((3, LANES)),
            **_temperatures(np.zeros(LANES)),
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
        self.state = {"spins": _aligned(spins), "random": random_state(walk_seed), "trips": new_trips(LANES)}

    def prepare(self) -> None:
        self.follow(Plan(np.zeros((1, 4), int), betas=np.zeros(LANES)), 0)
        self.advance(np.zeros((1, 0, 0)), 0)

    def follow(self, plan: Plan, window: int) -> None:
        self._ensemble = make_ensemble(self._model.spectrum, plan.window(window), plan, True)
        self._arrays = self._arrays._replace(**_temperatures(plan.betas[_TEMPERATURE_OF_LANE]))
        self._relaxation = plan.relaxation

    def advance(self, sums: Floats, moves: int) -> None:
        state, sweeps = self.state, moves // self.stride
        self._sweeps += sweeps
        lanes = state["spins"], state["random"], state["trips"], self.lowest
        self._kernel(self._arrays, *lanes, self._ensemble, sums, self._columns, sweeps, TALLY_INTERVAL)

    def report(self) -> Floats:
        """Crossings, or without frustration relaxation times; then statistics by temperature."""
        crossings = take_crossings(self.state["trips"])
        if not self._model.glassy:
            crossings = self.groups * self._sweeps / self._relaxation if self._relaxation else 0
        statistics = self._arrays.statistics[:, np.argsort(_TEMPERATURE_OF_LANE)].ravel()
        self._arrays.statistics[:], self._sweeps = 0, 0
        return np.append(crossings, statistics)


def _temperatures(betas: Floats) -> dict[str, Any]:
    """The arrays for the nearest temperatures that a pool can give exactly."""
    passing = np.clip(np.rint(np.exp(-np.abs(betas)) * 2**POOL_BITS), 1, 2**POOL_BITS)
    chance = passing / 2**POOL_BITS
    moving = np.minimum(np.rint((1 - chance**2 / 2) * 2**LAZY_BITS), 2**LAZY_BITS - 1)
    return {
        "pool": _pack(_shuffled_rows(POOL_BITS) < passing.astype(np.uint16)),
        "lazy_pool": _pack(_shuffled_rows(LAZY_BITS) < moving),
        "inverted": _pack(betas < 0),
        "betas": np.copysign(np.log(chance), betas),
    }


@cache
def _shuffled_rows(bits: int) -> Array:
    """For each lane, the rows of a pool in an order of its own. Any order is exact, so all runs share one."""
    rows = np.tile(np.arange(2**bits, dtype=np.uint16), (LANES, 1))
    return np.ascontiguousarray(np.random.default_rng(bits).permuted(rows, axis=1).T)


def _pack(bits: Array) -> Array:
    return _aligned(np.packbits(bits, axis=-1, bitorder="little").view("<u8"))


def _aligned(words: Array) -> Array:
    """A copy in which no vector straddles two cache lines."""
    room = np.empty(words.size + WORDS, np.uint64)
    copy = room[-room.ctypes.data // 8 % WORDS :][: words.size].reshape(words.shape)
    copy[:] = words
    return copy
