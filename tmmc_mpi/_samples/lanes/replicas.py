"""The replicas of up to 256 samples: sets that never meet, each with a replica at every temperature."""

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._geometry.graphs import neighbours
from tmmc_mpi._kernels.compiling import kernel
from tmmc_mpi._kernels.primitives import aligned, random_state
from tmmc_mpi._samples.lanes.bits import BitSweeps, fits_in_bits
from tmmc_mpi._samples.lanes.exchanges import EXTRA_ROWS, exchange_temperatures, swap_clusters
from tmmc_mpi._samples.lanes.floats import FloatSweeps
from tmmc_mpi._samples.lanes.graph import SharedGraph
from tmmc_mpi._samples.lanes.words import LANES, PARTS, PIECE, lane_generators

SETS_WITH_CLUSTERS = 4  # Houdayer's move joins two sets, and an overlap needs two that are apart


class LaneReplicas:
    """`state` holds all that a checkpoint must. `energies` is by replica and lane, without the offsets."""

    def __init__(self, graph: SharedGraph, betas: Floats, sets: int, seed: np.random.SeedSequence) -> None:
        self._betas, self._pieces = betas, -(-graph.samples // PIECE)
        self._sweeps = (BitSweeps if fits_in_bits(graph) else FloatSweeps)(graph, betas)
        self._around = neighbours(graph.sites, graph.bonds)
        self._cluster = aligned(np.zeros((graph.sites, PARTS), np.uint64))
        for_spins, for_words, for_lanes = seed.spawn(3)
        spins = np.random.PCG64(for_spins).random_raw((sets, len(betas), graph.sites + EXTRA_ROWS, PARTS))
        spins[:, :, -2], spins[:, :, -1] = 0, ~np.uint64(0)
        self.spins, self.energies = aligned(spins), aligned(np.zeros((sets * len(betas), LANES)))
        self.renewals = aligned(np.zeros(LANES, np.int32))
        self.state: dict[str, Array] = {
            "spins": self.spins,
            "renewals": self.renewals,
            "random": random_state(for_words),
            "generators": lane_generators(for_lanes),
        }

    def sweep(self, sweeps: int) -> None:
        self._sweeps.sweep(self.spins, self.state, sweeps)

    def step(self, sweeps: int) -> None:
        """Make so many sweeps, then any cluster moves in the colder half, and then exchanges."""
        spins, state = self.spins, self.state
        self.sweep(sweeps)
        if len(spins) == SETS_WITH_CLUSTERS:
            start, neighbour, _ = self._around
            kernel(swap_clusters)(
                spins, start, neighbour, self._cluster, state["random"], len(self._betas) // 2
            )
        self._sweeps.find_energies(spins, self.energies)
        exchange = kernel(exchange_temperatures)
        exchange(spins, self.energies, self._betas, state["generators"], self.renewals, self._pieces)
