"""Metropolis sweeps of Ising samples with any couplings and fields, 16 samples to a floating-point vector.

The spins are bits, as for +-J samples. A field is a bond to one more spin, which is always +1.
"""

from collections.abc import Callable

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._geometry.graphs import neighbours
from tmmc_mpi._kernels.compiling import kernel
from tmmc_mpi._kernels.primitives import aligned, random_bits, stack_array
from tmmc_mpi._kernels.reals import doubles
from tmmc_mpi._kernels.vectors import load, select, splat, store
from tmmc_mpi._samples.lanes.graph import SharedGraph
from tmmc_mpi._samples.lanes.words import PIECE, PIECES, accepted, lanes_of

_GENERATOR_WORDS = 4 * PIECE


class FloatSweeps:
    def __init__(self, graph: SharedGraph, betas: Floats) -> None:
        held = np.flatnonzero(graph.fields.any(axis=0))
        bonds = np.concatenate([graph.bonds, np.column_stack([held, np.full(len(held), graph.sites)])])
        couplings = np.hstack([graph.couplings, graph.fields[:, held]])
        self._unit = float(np.abs(couplings).max())  # so that joules do not underflow
        couplings = np.pad(couplings / self._unit, ((0, -graph.samples % PIECE), (0, 0)))
        self._couplings = aligned(couplings.reshape(-1, PIECE, len(bonds)).swapaxes(1, 2).astype(np.float32))
        self._bonds, around = bonds.astype(np.uint32), neighbours(graph.sites + 1, bonds)
        self._around = around.start[:-1].copy(), around.site, around.bond.astype(np.uint32)
        self._slopes = (-2 * self._unit * betas / np.log(2)).astype(np.float32)

    def sweep(self, spins: Array, state: dict[str, Array], sweeps: int) -> None:
        sweep, pieces = kernel(_sweep_floats), spins.view(np.uint16).ravel()
        random, generators = state["random"], state["generators"]
        sweep(pieces, len(spins), *self._around, self._couplings, self._slopes, random, generators, sweeps)

    def find_energies(self, spins: Array, energies: Floats) -> None:
        pieces = spins.view(np.uint16).reshape(len(energies), -1)
        kernel(_float_energies)(pieces, self._bonds, self._couplings, self._unit, energies)


def _sweep_floats() -> Callable[..., None]:
    def sweep(
        pieces: Array,
        sets: int,
        start: Array,
        neighbour: Array,
        bond: Array,
        couplings: Array,
        slopes: Array,
        random: Array,
        generators: Array,
        sweeps: int,
    ) -> None:
        state = stack_array(_GENERATOR_WORDS, np.uint32)
        for word in range(4):
            store(state, word, load(generators, word, PIECE))
        stride = len(pieces) // (sets * len(slopes))
        for turn in range(len(couplings) * sweeps):
            piece = turn // sweeps
            first_bond = piece * couplings.shape[1]
            for site in range(len(start) - 1):
                # The replicas come innermost: they share the couplings, and their moves can overlap.
                for replicas in range(sets):
                    # Were every free flip made, sweeps in a fixed order could go round in a cycle.
                    if not random_bits(random) & np.uint64(15):
                        continue
                    for rung in range(len(slopes)):
                        first = (replicas * len(slopes) + rung) * stride + piece
                        own = pieces[np.uint64(first + site * PIECES)]
                        satisfied = splat(np.float32(0), PIECE)
                        for entry in range(start[site], start[site + 1]):
                            at = np.uint64(entry)
                            unlike = np.uint16(own ^ pieces[np.uint64(first + neighbour[at] * PIECES)])
                            coupling = load(couplings, first_bond + bond[at], PIECE)
                            satisfied = select(lanes_of(unlike), satisfied - coupling, satisfied + coupling)
                        pieces[np.uint64(first + site * PIECES)] = own ^ accepted(
                            state, satisfied * slopes[rung]
                        )
        for word in range(4):
            store(generators, word, load(state, word, PIECE))

    return sweep


def _float_energies() -> Callable[..., None]:
    def find(pieces: Array, bonds: Array, couplings: Array, unit: float, energies: Array) -> None:
        for piece in range(len(couplings)):
            for replica in range(len(pieces)):
                energy = splat(0.0, PIECE)
                for bond in range(len(bonds)):
                    one = pieces[replica, np.uint64(bonds[bond, 0] * PIECES + piece)]
                    other = pieces[replica, np.uint64(bonds[bond, 1] * PIECES + piece)]
                    coupling = load(couplings, piece * len(bonds) + bond, PIECE)
                    energy = energy + doubles(
                        select(lanes_of(np.uint16(one ^ other)), coupling, 0.0 - coupling)
                    )
                store(energies, replica * PIECES + piece, energy * unit)

    return find
