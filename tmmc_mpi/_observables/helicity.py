"""The helicity modulus: the second derivative of the free energy per site by a uniform twist.

A twist t per unit length turns each bond by t . d, where d is the bond's vector. Along one axis,

    N Y = <sum of J d^2 cos(angle)> - beta <(sum of J d sin(angle))^2>,

and Y is averaged over the periodic axes. Fisher, Barber and Jasnow, Phys. Rev. A 8, 1111 (1973), define it.
Spins in three dimensions are twisted about the field, or without one about each axis in turn.
"""

from functools import cached_property
from typing import Any

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._geometry.wave_vectors import TOLERANCE
from tmmc_mpi._models.hamiltonian import Hamiltonian, PairHamiltonian
from tmmc_mpi._models.terms.hamiltonian import TermHamiltonian
from tmmc_mpi._observables.curve import Curve, derived
from tmmc_mpi._observables.measurement import SnapshotMeasurement
from tmmc_mpi._observables.spins import Spins, wave_vectors
from tmmc_mpi._settings.job import Job

_SETTING = "--measure helicity"


class Helicity(SnapshotMeasurement):
    """Its numbers are the two sums of the formula, per site. The mean current is zero by symmetry."""

    labels, width, share = {"helicity": r"helicity $\Upsilon\ \ [<E>]$"}, 2, 0.25

    def __init__(self, job: Job, model: Hamiltonian) -> None:
        super().__init__(job, model)
        self._spins = Spins(model)
        self._bonds, self._couplings = _exchange(model, self._spins)
        self._steps = _bond_vectors(model, self._bonds)
        in_field = isinstance(model, PairHamiltonian) and model.fields.any()
        in_space = [(1, 2)] if in_field else [(1, 2), (2, 0), (0, 1)]
        self._planes = [(0, 1)] if self._spins.components == 2 else in_space

    @property
    def cost(self) -> float:
        return self._spins.cost + len(self._bonds) * (0.7 * self._spins.components + 0.5 * len(self._planes))

    @cached_property
    def _weights(self) -> tuple[Array, Array, Any]:
        """By bond, those of the cosine and of the sine along each axis, in units of the last."""
        unit = np.abs(self._couplings).max()  # single precision cannot hold the square of a joule
        current = self._steps.T * self._couplings / unit
        return (current * self._steps.T).mean(axis=0).astype(np.float32), current.astype(np.float32), unit

    def take(self, *configurations: Array) -> Array:
        spins, (stiff, current, unit) = self._spins.of(*configurations), self._weights
        one, other = (spins.take(ends, axis=0) for ends in self._bonds.T)
        flows = [current @ (one[:, a] * other[:, b] - one[:, b] * other[:, a]) for a, b in self._planes]
        one *= other
        aligned = (stiff @ one.reshape(len(one), -1)).reshape(spins.shape[1:]).astype(float)
        first = np.mean([aligned[a] + aligned[b] for a, b in self._planes], axis=0)
        second = np.square(flows, dtype=float).mean(axis=(0, 1))
        return np.array([first * unit, second * unit**2]) / self.model.sites

    def curves(self, means: Curve, beta: Floats) -> dict[str, Curve]:
        return {"helicity": derived(lambda sums: sums[0] - beta * sums[1], means)}


def _exchange(model: Hamiltonian, spins: Spins) -> tuple[Array, Floats]:
    """The bonds and their J, for an energy of -J s . s' between unit vectors or a clock's hands."""
    if isinstance(model, PairHamiltonian) and model.continuous:
        return model.bonds, model.couplings
    if isinstance(model, TermHamiltonian) and not spins.is_alloy and spins.components == 2:
        cosines, terms = spins.table @ spins.table.T, [term for term in model.terms if term.order > 1]
        if terms and all(
            term.order == 2 and np.allclose(term.table / (term.table[0, 0] or 1), cosines) for term in terms
        ):
            couplings = np.concatenate([-term.table[0, 0] * term.weights for term in terms])
            return np.concatenate([term.clusters for term in terms]), couplings
    raise InputError(
        f"{_SETTING} is for spins that can be twisted: XY, Heisenberg and clock models with isotropic "
        "exchange; leave it out"
    )


def _bond_vectors(model: Hamiltonian, bonds: Array) -> Floats:
    """Each bond's shortest vector, along orthogonal axes that span the periodic edges of the box."""
    vectors, crystal = wave_vectors(model, _SETTING), model.crystal
    assert crystal
    periodic = crystal.periodic > 0
    steps = (vectors.places[bonds[:, 1]] - vectors.places[bonds[:, 0]]) @ np.linalg.inv(vectors.repeats)
    steps -= np.rint(steps) * periodic
    # Along an edge of one cell that no bond crosses, as in a film, there is nothing to twist.
    twisted = periodic & (np.abs(steps).max(axis=0) > 1e-9)
    if not twisted.any():
        raise InputError(f"{_SETTING} needs a periodic boundary, since an open one undoes a twist")
    repeated = isinstance(model, PairHamiltonian) and len(np.unique(np.sort(bonds), axis=0)) < len(bonds)
    if repeated or np.abs(steps[:, periodic]).max() > 0.5 - TOLERANCE / np.abs(vectors.repeats).max():
        raise InputError(f"{_SETTING} needs a box more than twice as long as any bond; increase --size")
    return steps @ crystal.box @ np.linalg.qr(crystal.box[twisted].T)[0]
