"""XY and Heisenberg spins, as floating-point lanes.

One local field serves two moves: a reflection about it, which keeps the energy, and then a Metropolis turn.
A turn is a rational function of random numbers whose negatives undo it, so there is no trigonometry.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._kernels.compiling import inlined
from tmmc_mpi._kernels.primitives import index
from tmmc_mpi._kernels.reals import as_in
from tmmc_mpi._kernels.vectors import load, select, splat, store
from tmmc_mpi._models.hamiltonian import PairHamiltonian
from tmmc_mpi._walkers.tempering.ladder import LANES
from tmmc_mpi._walkers.tempering.lanes import Dice, LaneEngine, lane_bits
from tmmc_mpi._walkers.tempering.pairs import Bonds, bonds_of, pair_energy, signed_sums

_WEAKEST_FIELD = 1e-20  # squared; a weaker one gives no direction to reflect about
_XY_TURN, _HEISENBERG_TURN = 1.6, 1.3  # the largest tangent of half the angle, over the boldness


@inlined
def _centred(arrays: Any, bits: Any) -> Any:
    """The top ten bits as a number between -1 and 1, whose negative is as likely."""
    return (as_in(arrays.bonds.field, bits >> 22) - 511.5) * (1 / 512)


@inlined
def _renormalized_energies(bonds: Bonds, spins: Array, components: int) -> Any:
    for first in range(0, len(spins), components):
        square = load(spins, first, LANES) * 0
        for row in range(first, first + components):
            square = square + load(spins, row, LANES) * load(spins, row, LANES)
        for row in range(first, first + components):
            store(spins, row, load(spins, row, LANES) * (1.5 - square * 0.5))
    return pair_energy(bonds, spins, components)


@inlined
def _measure_lengths(bonds: Bonds, spins: Array, components: int, values: Floats) -> None:
    values[:] = 0
    for axis in range(components):
        own, image = signed_sums(bonds, spins, components, axis)
        store(values, 0, load(values, 0, LANES) + own * own)
        store(values, 1, load(values, 1, LANES) + image * image)
    for lane in range(LANES):
        values[0, lane], values[1, lane] = math.sqrt(values[0, lane]), math.sqrt(values[1, lane])


class XYArrays(NamedTuple):
    bonds: Bonds

    @staticmethod
    def propose(arrays: Any, spins: Array, site: Any, dice: Dice, boldness: Any) -> Any:
        bonds, row = arrays.bonds, 2 * np.int64(site)
        pull_x, pull_y = splat(bonds.field[site], LANES), splat(bonds.field.dtype.type(0), LANES)
        for bond in range(bonds.start[site], bonds.start[site + index(1)]):
            other, coupling = 2 * np.int64(bonds.neighbour[index(bond)]), bonds.coupling[index(bond)]
            pull_x = pull_x + load(spins, other, LANES) * coupling
            pull_y = pull_y + load(spins, other + 1, LANES) * coupling
        x, y = load(spins, row, LANES), load(spins, row + 1, LANES)
        along = x * pull_x + y * pull_y
        scale = (along + along) / (pull_x * pull_x + pull_y * pull_y + _WEAKEST_FIELD)
        x, y = scale * pull_x - x, scale * pull_y - y
        tangent = _centred(arrays, lane_bits(dice)) * (boldness * _XY_TURN)
        sine = (tangent + tangent) / (tangent * tangent + 1)
        step_x, step_y = sine * (y * -1 - tangent * x), sine * (x - tangent * y)
        return (step_x * pull_x + step_y * pull_y) * -1, (x, y, step_x, step_y)

    @staticmethod
    def accept(arrays: Any, spins: Array, site: Any, proposal: Any, made: Any) -> None:
        for axis in range(2):
            store(spins, 2 * np.int64(site) + axis, proposal[axis] + select(made, proposal[2 + axis], 0.0))

    @staticmethod
    def energies(arrays: Any, spins: Array) -> Any:
        return _renormalized_energies(arrays.bonds, spins, 2)

    @staticmethod
    def measure(arrays: Any, spins: Array, values: Floats) -> None:
        _measure_lengths(arrays.bonds, spins, 2, values)


class HeisenbergArrays(NamedTuple):
    bonds: Bonds

    @staticmethod
    def propose(arrays: Any, spins: Array, site: Any, dice: Dice, boldness: Any) -> Any:
        bonds, row = arrays.bonds, 3 * np.int64(site)
        pull_x = splat(bonds.field[site], LANES)
        pull_y = pull_z = splat(bonds.field.dtype.type(0), LANES)
        for bond in range(bonds.start[site], bonds.start[site + index(1)]):
            other, coupling = 3 * np.int64(bonds.neighbour[index(bond)]), bonds.coupling[index(bond)]
            pull_x = pull_x + load(spins, other, LANES) * coupling
            pull_y = pull_y + load(spins, other + 1, LANES) * coupling
            pull_z = pull_z + load(spins, other + 2, LANES) * coupling
        x, y, z = load(spins, row, LANES), load(spins, row + 1, LANES), load(spins, row + 2, LANES)
        along = x * pull_x + y * pull_y + z * pull_z
        scale = (along + along) / (pull_x * pull_x + pull_y * pull_y + pull_z * pull_z + _WEAKEST_FIELD)
        x, y, z = scale * pull_x - x, scale * pull_y - y, scale * pull_z - z
        # The rotation by the quaternion (1, a, b, c).
        bits, size = lane_bits(dice), boldness * _HEISENBERG_TURN
        bits = bits ^ (bits >> 16)
        a, b, c = (
            _centred(arrays, bits) * size,
            _centred(arrays, bits << 10) * size,
            _centred(arrays, bits << 20) * size,
        )
        factor = 2 / (a * a + b * b + c * c + 1)
        u, v, w = b * z - c * y, c * x - a * z, a * y - b * x
        step_x, step_y, step_z = (
            factor * (u + b * w - c * v),
            factor * (v + c * u - a * w),
            factor * (w + a * v - b * u),
        )
        return (step_x * pull_x + step_y * pull_y + step_z * pull_z) * -1, (x, y, z, step_x, step_y, step_z)

    @staticmethod
    def accept(arrays: Any, spins: Array, site: Any, proposal: Any, made: Any) -> None:
        for axis in range(3):
            store(spins, 3 * np.int64(site) + axis, proposal[axis] + select(made, proposal[3 + axis], 0.0))

    @staticmethod
    def energies(arrays: Any, spins: Array) -> Any:
        return _renormalized_energies(arrays.bonds, spins, 3)

    @staticmethod
    def measure(arrays: Any, spins: Array, values: Floats) -> None:
        _measure_lengths(arrays.bonds, spins, 3, values)


class HeisenbergLanes(LaneEngine):
    _arrays: Any = HeisenbergArrays

    def __init__(self, model: PairHamiltonian) -> None:
        self._model = model
        self.real = np.float32 if 1e-3 < np.abs(model.couplings).max() < 1e6 else np.float64
        self.arrays = self._arrays(bonds_of(model, self.real))

    def random_configuration(self, generator: np.random.Generator) -> Array:
        return self.from_lane(generator.normal(size=3 * self._model.sites))

    def _vectors(self, configuration: Array) -> Floats:
        return configuration

    def energy_of(self, configuration: Array) -> float:
        model, vectors = self._model, self._vectors(configuration)
        products = vectors[model.bonds].prod(axis=1).sum(axis=1)
        return -float(model.couplings @ products + model.fields @ vectors[:, 0])

    def to_lane(self, configuration: Array) -> Array:
        return self._vectors(configuration).astype(self.real).ravel()

    def from_lane(self, lane: Array) -> Array:
        vectors = lane.reshape(-1, 3).astype(float)
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


class XYLanes(HeisenbergLanes):
    _arrays = XYArrays

    def random_configuration(self, generator: np.random.Generator) -> Array:
        return generator.uniform(-math.pi, math.pi, self._model.sites)

    def _vectors(self, configuration: Array) -> Floats:
        return np.column_stack([np.cos(configuration), np.sin(configuration)])

    def from_lane(self, lane: Array) -> Array:
        return np.arctan2(lane[1::2], lane[::2], dtype=float)
