"""A lattice model with a macrostate, in SIMD lanes."""

import math
import zlib

import numpy as np

from tmmc_mpi._data.limits import LANES
from tmmc_mpi._data.plan import Plan
from tmmc_mpi._kernels.compiling import kernel
from tmmc_mpi._kernels.lowest import Lowest, nothing_yet
from tmmc_mpi._kernels.primitives import aligned
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._models.macrostates import as_energy
from tmmc_mpi._walkers.lanes.engines import make_engine
from tmmc_mpi._walkers.macrostate.cells import Cells
from tmmc_mpi._walkers.macrostate.kernel import Pack, macrostate_sweeps
from tmmc_mpi._walkers.macrostate.walker import MacrostateWalker


class MacrostateLanes(MacrostateWalker):
    def __init__(self, model: Hamiltonian, seed: np.random.SeedSequence, groups: int) -> None:
        start_seed, walk_seed = seed.spawn(2)
        super().__init__(model, walk_seed, groups, LANES)
        twin, self._shift = as_energy(model)
        self._engine, self._twin = engine, _ = make_engine(model), make_engine(twin)
        self.real, generator = engine.real, np.random.default_rng(start_seed)
        starts = [engine.random_configuration(generator) for _ in range(LANES)]
        spins = aligned(np.column_stack([engine.to_lane(start) for start in starts]))
        self.state |= {"spins": spins, "sweeps": np.zeros(1, np.int64), "planted": np.zeros(1)}
        self.lowest = nothing_yet(model.spectrum, starts[0])
        self._order = (np.arange(model.sites) if engine.order is None else engine.order).astype(np.uint32)

    def follow(self, plan: Plan, window: int) -> None:
        """Once there is a coldest layer, it gets the model's `starts`, whose phases cooling may miss."""
        super().follow(plan, window)
        starts, state = self._model.starts, self.state
        levelling = plan.arrays["exploring"][0] and not plan.arrays["cooling"][0]
        if starts is not None and levelling and not state["planted"][0]:
            state["planted"][0] = 1
            for lane, start in enumerate(
                np.random.default_rng(state["random"]).permutation(starts)[: LANES // 2]
            ):
                state["spins"][:, lane], state["beta"][lane] = self._engine.to_lane(start), plan.betas[-1]

    def _sweep(self, cells: Cells, sweeps: int) -> None:
        engine, state, values = self._engine, self.state, 2 + len(self._model.observable_names)
        pack = Pack(
            spins=state["spins"],
            random=state["random"],
            sweeps=state["sweeps"],
            order=self._order,
            shift=float(self._shift),
            observation_interval=engine.observation_interval,
            slope=aligned(np.zeros(LANES, engine.real)),
            values=np.zeros((values, LANES)),
            own_values=np.zeros(values),
            flat_moves=cells.moves.reshape(-1),
        )
        lowest = nothing_yet(self._model.spectrum, state["spins"][:, 0].copy())
        variant = zlib.crc32(repr((type(engine.arrays), engine.real)).encode())
        kernel(macrostate_sweeps, variant)(engine.arrays, self._twin.arrays, pack, cells, lowest, sweeps)
        if math.isfinite(lowest.energy[0]):
            configuration = engine.from_lane(lowest.configuration)
            if (energy := engine.energy_of(configuration)) < self.lowest.energy[0]:
                self.lowest = Lowest(np.array([energy]), configuration, self.lowest.floor)
