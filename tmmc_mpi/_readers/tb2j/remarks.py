"""What was understood of an exchange file, and what is doubtful about its supercell, in words."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._models.hamiltonian import BOLTZMANN
from tmmc_mpi._plain import counted
from tmmc_mpi._readers.tb2j.cell import MagneticCell
from tmmc_mpi._readers.tb2j.checks import missing_from_last_shell
from tmmc_mpi._readers.tb2j.exchange_file import CUT_SHORT, ExchangeFile

_SHELLS_SHOWN, _NAMES_SHOWN = 6, 12
_MISFIT = 2e-3  # of the energy; rounding in the file moves the lowest wave by less
_FOLDED = 0.05  # of the couplings' sizes; the mean-field T_c changes by about as much


def understood(file: ExchangeFile, cell: MagneticCell, tensors: bool, single_ion: bool) -> Iterator[str]:
    sites = [f"{name} ({file.atoms[name].moment:.2f} mu_B)" for name in cell.names]
    others = [name for name in file.atoms if name not in cell.names]
    yield f"Magnetic sites in a cell: {_listed(sites)}." + (
        f" Left out, as they have no exchange: {_listed(others)}." if others else ""
    )
    terms = "J s_i.s_j" + " + s_i.J_ani.s_j + D.(s_i x s_j)" * (not cell.is_scalar.all())
    yield (
        f"Convention: E = -sum over i != j of {terms}, with unit vectors and each pair counted twice"
        + ", and the file's single-ion anisotropy" * single_ion
        + "."
    )
    if not tensors and any(pair.parts.keys() - {"J_iso"} for pair in file.pairs):
        yield "The file's DM vectors and J_ani are left out" + ", as it is collinear" * file.collinear + "."
    shells = cell.shells()
    yield (
        f"{2 * len(cell.steps) / len(cell.names):.4g} neighbours a site, in {counted(len(shells), 'shell')} "
        f"out to {cell.distances.max():.3f} A:"
    )
    for bonds in shells[:_SHELLS_SHOWN]:
        yield _shell(cell, bonds)
    # For a classical spin in space, k_B T_c = 2/3 of the lowest wave's energy per site.
    yield f"Mean-field T_c of the exchange: {-2 / 3 * cell.ideal_wave[0] / BOLTZMANN['meV']:.4g} K."


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_NAMES_SHOWN]) + f" and {len(names) - _NAMES_SHOWN} more" * (
        len(names) > _NAMES_SHOWN
    )


def _shell(cell: MagneticCell, bonds: Array) -> str:
    """A line on one shell, in TB2J's convention, in which a bond has two entries."""
    entries = cell.tensors[bonds] / -2
    isotropic = np.trace(entries, axis1=1, axis2=2) / 3
    dm = np.linalg.norm(entries - entries.transpose(0, 2, 1), axis=(1, 2)).max() / 8**0.5
    low, high = f"{isotropic.min():.3f}", f"{isotropic.max():.3f}"
    name = "J" if cell.is_scalar[bonds].all() else "J + tr(J_ani) / 3"
    return (
        f"  {cell.elements(bonds[0])} at {cell.distances[bonds].mean():.3f} A, {len(bonds)} in a cell: "
        f"{name} = {low}{f' to {high}' * (low != high)} meV" + f", |D| up to {dm:.3f} meV" * bool(dm >= 5e-4)
    )


def folding(cell: MagneticCell, sides: Array) -> tuple[list[str], list[str]]:
    """Notes and warnings on bonds that reach round the supercell, and so join one pair twice."""
    beyond = (2 * np.abs(cell.steps) >= sides).any(axis=1)
    onto_itself = ~(cell.steps % sides).any(axis=1) & (cell.members[:, 0] == cell.members[:, 1])
    if not beyond.any():
        return [], []
    share, lost = (cell.sizes[chosen].sum() / cell.sizes.sum() for chosen in (beyond, onto_itself))
    enough = "x".join(map(str, np.maximum(sides, 2 * np.abs(cell.steps).max(axis=0) + 1)))
    if lost > _FOLDED:
        return [], [
            f"The supercell is too small for the couplings: {lost:.0%} of them, by size, join a site to its "
            f"own image, and order nothing. A size of {enough} holds them all."
        ]
    return [
        f"{100 * share:.2g}% of the couplings, by size, reach half way round the supercell, and are "
        f"added to the pairs on which they fall. A size of {enough} holds them all."
    ], []


def doubts(file: ExchangeFile, cell: MagneticCell, sides: Array) -> Iterator[str]:
    if missing := missing_from_last_shell(file):
        yield (
            f"The exchange file may be cut short at line {file.last_line}: it lacks {missing} pair(s) at the "
            f"distance of its last one. {CUT_SHORT}"
        )
    if (sides[~cell.extended] > 1).any():
        shown = "x".join(map(str, np.where(cell.extended, sides, 1)))
        yield f"No coupling joins the supercell's layers, so each orders by itself. Use a size of {shown}."
    energy, wave = cell.ideal_wave
    if energy < 0 and cell.affords(sides) and cell.lowest_wave(sides)[0] > energy * (1 - _MISFIT):
        parts = [Fraction(part - (part > 0.5)).limit_denominator(100) for part in wave]
        periods = "x".join(str(part.denominator) for part in parts)
        yield (
            f"The couplings favour an order near Q = ({', '.join(map(str, parts))}), which does not fit the "
            f"supercell. Use sides that are multiples of {periods}."
        )
