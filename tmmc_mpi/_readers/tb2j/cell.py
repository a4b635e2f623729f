"""The magnetic sites of one cell and their couplings, and what those say of the infinite crystal."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._readers.faults import Fault
from tmmc_mpi._readers.tb2j.exchange_file import ExchangeFile

_SAME_DISTANCE = 5e-3  # angstroms
_FINE_GRIDS = 48, 24, 12, 6, 2  # wave vectors along an edge; the first few hold the periods 2, 3, 4 and 6
_MOST_WORK = 2e6  # entries of the matrices on the grid


@dataclass(frozen=True)
class MagneticCell:
    """Each bond is listed once, and adds s_i . tensor . s_j to the energy, in meV."""

    names: list[str]  # of the sites
    members: Array  # the two sites of each bond
    steps: Array  # to the cell of the second
    distances: Floats
    tensors: Floats

    @cached_property
    def is_scalar(self) -> Array:
        """Whether each bond is isotropic."""
        return np.asarray((self.tensors == self.tensors[:, :1, :1] * np.eye(3)).all(axis=(1, 2)))

    @property
    def extended(self) -> Array:
        """Whether any bond leads along each edge of the cell."""
        return np.asarray(self.steps.any(axis=0))

    @property
    def sizes(self) -> Floats:
        return np.linalg.norm(self.tensors, axis=(1, 2))

    def lowest_wave(self, grid: Array) -> tuple[float, Floats]:
        """The least energy per site of a wave that fits so many cells, and its wave vector."""
        sites, size = len(self.names), self._block
        sums = np.zeros((*grid, sites, sites, size, size))
        np.add.at(sums, (*(self.steps % grid).T, *self.members.T), self.tensors[:, :size, :size])
        matrices = np.fft.fftn(sums.swapaxes(-3, -2).reshape(*grid, sites * size, -1), axes=range(3))
        lowest = np.linalg.eigvalsh(matrices + matrices.conj().swapaxes(-1, -2))[..., 0] / 2
        return float(lowest.min()), np.unravel_index(lowest.argmin(), grid.tolist()) / grid

    @property
    def _block(self) -> int:
        return 1 if self.is_scalar.all() else 3

    def affords(self, grid: Array) -> bool:
        return bool(grid.prod() * (len(self.names) * self._block) ** 2 <= _MOST_WORK)

    @cached_property
    def ideal_wave(self) -> tuple[float, Floats]:
        """The lowest wave of the infinite crystal, as far as a fine grid finds it."""
        grids = [np.where(self.extended, count, 1) for count in _FINE_GRIDS]
        return self.lowest_wave(next(filter(self.affords, grids), grids[-1]))

    def shells(self) -> list[Array]:
        """The bonds at each distance between each two elements, nearest first."""
        order = np.argsort(self.distances, kind="stable")
        ranks = np.cumsum(np.diff(self.distances[order], prepend=0) > _SAME_DISTANCE)
        shells = defaultdict(list)
        for rank, bond in zip(ranks, order, strict=True):
            shells[rank, self.elements(bond)].append(bond)
        return [np.array(bonds) for bonds in shells.values()]

    def elements(self, bond: int) -> str:
        return "-".join(sorted(self.names[site].rstrip("0123456789") for site in self.members[bond]))


def magnetic_cell(file: ExchangeFile, tensors: bool, cutoff: float | None) -> MagneticCell:
    """TB2J's sum is over ordered pairs of unlike sites, so a bond is the sum of its two entries."""
    bonds: dict[tuple[str, str, tuple[int, ...]], Floats] = defaultdict(lambda: np.zeros((3, 3)))
    distances = {}
    for pair in file.pairs:
        key, reverse = (
            (pair.first, pair.second, pair.step),
            (pair.second, pair.first, tuple(-n for n in pair.step)),
        )
        if key != reverse and (cutoff is None or pair.distance <= cutoff):
            tensor = pair.tensor if tensors else pair.isotropic * np.eye(3)
            bonds[max(key, reverse)] -= tensor if key > reverse else tensor.T
            distances[max(key, reverse)] = pair.distance
    keys = sorted(key for key, tensor in bonds.items() if tensor.any())
    if not keys:
        nearest = min(pair.distance for pair in file.pairs)
        if cutoff is not None and cutoff < nearest:
            raise Fault(
                f"the nearest pair is {nearest:g} angstroms apart, beyond cutoff={cutoff:g}; raise it."
            )
        raise Fault("every coupling that is read is zero. Check the calculation's magnetic moments.")
    coupled = {name for key in keys for name in key[:2]}
    names = [name for name in file.atoms if name in coupled]
    return MagneticCell(
        names,
        members=np.array([[names.index(name) for name in key[:2]] for key in keys]),
        steps=np.array([key[2] for key in keys]),
        distances=np.array([distances[key] for key in keys]),
        tensors=np.array([bonds[key] for key in keys]),
    )
