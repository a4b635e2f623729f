"""The ground state's order, and which way its spins point."""

from dataclasses import replace

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._geometry.crystal import Crystal
from tmmc_mpi._models.vectors.energy import SpinEnergy
from tmmc_mpi._models.vectors.ordering import MagneticOrder, favoured_order, lowest_waves
from tmmc_mpi._models.vectors.polynomial import polynomial_of

_NUDGE = 0.05  # radians, which take a start off any saddle point
_SECOND_AXIS = 0.1  # of the anisotropy; two axes that differ by less form an easy plane


def _modes(energy: SpinEnergy, patterns: Floats) -> tuple[Floats, Floats, Floats]:
    """Each pattern along each axis; and the energies per site and vectors of their best combinations."""
    axes = np.eye(3)[: energy.components]
    modes = np.array([np.outer(pattern, axis) for pattern in patterns for axis in axes])
    matrix = np.array([np.tensordot(modes, energy.quadratic_gradient(mode)) for mode in modes])
    energies, combinations = np.linalg.eigh(matrix / (2 * energy.sites))
    return modes, energies, combinations.T


def ordered_state(energy: SpinEnergy, order: MagneticOrder | None) -> Floats:
    """Spins close to the order, to descend from. They are random where there is none."""
    state = np.random.default_rng(0).random((energy.sites, 3)) - 0.5
    state[:, energy.components :] = 0
    if order and order.kind:
        modes, _, combinations = _modes(energy, order.patterns[:2])
        flat_spiral = energy.is_isotropic_exchange and len(order.patterns) > 1
        best = (
            modes[0] + modes[energy.components + 1]
            if flat_spiral
            else np.tensordot(combinations[0], modes, 1)
        )
        state = _NUDGE * state + best * (-1 if (best * energy.linear).sum() > 0 else 1)
    return state / np.linalg.norm(state, axis=1, keepdims=True)


def ground_order(energy: SpinEnergy, crystal: Crystal | None) -> MagneticOrder:
    """The order of the lowest waves, or a collinear one where that has the lower energy.

    A wave may shorten its spins where they point along a hard axis. Unit vectors cannot, so anisotropy
    unwinds a spiral sooner than the waves' energies say.
    """
    order = favoured_order(energy, crystal)
    if order.kind != "spiral" or energy.is_isotropic_exchange or not crystal:
        return order
    collinear = lowest_waves(energy, crystal, spirals=False)
    if not (collinear and collinear.kind):
        return order
    bare = replace(energy, linear=0 * energy.linear, higher=polynomial_of([]))
    candidates = collinear._replace(undisputed=False, proven=False), order
    return min(candidates, key=lambda each: bare.above_mean(bare.descended(ordered_state(bare, each))))


def easy_directions(energy: SpinEnergy, order: MagneticOrder) -> list[str]:
    """A sentence on the easy axis or plane of a collinear order, if it has one."""
    if not order.kind or order.signs is None or energy.is_isotropic_exchange or energy.has_higher_terms:
        return []
    _, energies, axes = _modes(energy, order.patterns)
    gaps = energies - energies[0]
    if gaps[-1] <= 1e-9 * np.abs(energies).max():
        return []
    is_axis = gaps[1] > _SECOND_AXIS * gaps[-1]
    axis = axes[0 if is_axis else -1]
    shown = ", ".join(f"{part:g}" for part in (axis * np.sign(axis[np.abs(axis).argmax()])).round(2) + 0.0)
    if is_axis:
        return [f"Its easy axis is ({shown}), by an energy of {gaps[1]:.3g} a site."]
    return [f"Its easy plane is normal to ({shown}), by an energy of {gaps[-1]:.3g} a site."]
