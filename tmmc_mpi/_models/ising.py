"""Ising models on any graph: exact levels where the couplings share a grid, otherwise bins."""

import math
from dataclasses import asdict, replace

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._data.spectrum import JointSpectrum, Spectrum
from tmmc_mpi._models.bins import bin_grid, round_up, width_for_temperature
from tmmc_mpi._models.graphs import satisfying_spins
from tmmc_mpi._models.hamiltonian import PairHamiltonian
from tmmc_mpi._settings.job import Job

MOST_EXACT_REACH = 128
_MOST_EXACT_ENTRIES = 8_000_000  # levels times classes
_DEFAULT_BINNED_REACH = 64
_DEFAULT_BINNED_ENTRIES = 500_000


class IsingHamiltonian(PairHamiltonian):
    """g is the product of two spins of +-1."""


def ising_model(
    name: str, bonds: Array, couplings: Floats, fields: Floats, job: Job, boltzmann: float = 1.0
) -> IsingHamiltonian:
    """E = -sum J s s - sum h s. The job says how to keep the levels."""
    sites, bin_width, joint = len(fields), job.bin_width, job.joint
    strength: Array = np.abs(fields) + np.bincount(bonds.ravel(), np.repeat(np.abs(couplings), 2), sites)
    bound = float(np.abs(couplings).sum() + np.abs(fields).sum())
    spectrum = None if bin_width else _exact_levels(couplings, fields, strength, bound)
    if job.temperature_range:
        bin_width = bin_width or width_for_temperature(boltzmann * job.temperature_range[0], sites)
    spectrum = spectrum or _bins(bin_width, strength, bound)

    def unfrustrated(aligned: Array) -> tuple[Array, int] | None:
        return None if fields.any() else satisfying_spins(sites, bonds, aligned)

    lowest, highest = unfrustrated(couplings > 0), unfrustrated(couplings < 0)
    sublattice = unfrustrated(np.zeros(len(bonds), bool))
    spectrum = replace(
        spectrum, mirror=bool(sublattice), lowest_known=bool(lowest), highest_known=bool(highest)
    )
    if (end := lowest or highest) and spectrum.exact:
        anchor = 0 if lowest else spectrum.levels - 1
        spectrum = replace(spectrum, anchor=anchor, ln_anchor=end[1] * math.log(2))
    if joint:
        spectrum = _with_magnetization(spectrum, couplings, fields, connected=bool(end and end[1] == 1))

    signs, order_parameter = np.ones(sites, np.int8), "magnetization"
    if sublattice and (couplings < 0).all():
        signs, order_parameter = sublattice[0], "staggered magnetization"
    image_signs = signs * sublattice[0] if sublattice and not joint else signs
    return IsingHamiltonian(
        name=name,
        sites=sites,
        bonds=bonds,
        couplings=couplings,
        fields=fields,
        states=2,
        spectrum=spectrum,
        order_parameter=order_parameter,
        order_signs=np.stack([signs, image_signs]),
        ground_state=lowest[0] if lowest else None,
    )


def _common_unit(values: Floats) -> float | None:
    """The largest number of which all values are whole multiples, if it is not too fine to be of use."""
    sizes = np.unique(np.abs(values[values != 0]))
    for parts in range(1, 2 * MOST_EXACT_REACH + 1):
        if sizes[-1] / sizes[0] * parts > 2 * MOST_EXACT_REACH + 1:
            break
        multiples = sizes / sizes[0] * parts
        if np.abs(multiples - np.rint(multiples)).max() < 1e-11:
            return float(sizes[0] / parts)
    return None


def _exact_levels(couplings: Floats, fields: Floats, strength: Floats, bound: float) -> Spectrum | None:
    unit = _common_unit(np.concatenate([couplings, fields]))
    if unit is None:
        return None
    # In units, a flip changes E by twice a number with the parity of the site's total strength.
    strength, bound = np.rint(strength / unit), round(bound / unit)
    step = 2 if (strength % 2).any() else 4
    all_up = -round((couplings.sum() + fields.sum()) / unit)
    origin = -bound + (all_up + bound) % step
    levels, reach = (bound - origin) // step + 1, int(2 * strength.max()) // step
    if reach > MOST_EXACT_REACH or (reach > 6 and levels * (2 * reach + 1) > _MOST_EXACT_ENTRIES):
        return None
    return Spectrum(
        origin=origin * unit,
        step=step * unit,
        levels=levels,
        reach=reach,
        moves=len(fields),
        ln_total=len(fields) * math.log(2),
        hot_level=-origin // step,
        first=0,
        last=levels - 1,
    )


def _bins(width: float | None, strength: Floats, bound: float) -> Spectrum:
    largest_move = 2 * float(strength.max())
    width = width or round_up(
        max(
            largest_move / _DEFAULT_BINNED_REACH,
            math.sqrt(4 * bound * largest_move / _DEFAULT_BINNED_ENTRIES),
        )
    )
    reach = math.floor(largest_move / width) + 1
    return bin_grid(-bound, bound, width, reach, len(strength) * math.log(2))


def _with_magnetization(spectrum: Spectrum, couplings: Floats, fields: Floats, connected: bool) -> Spectrum:
    if not spectrum.exact:
        raise InputError("--joint needs exact levels, and these energies are binned; leave out --joint")
    width = len(fields) + 1
    anchor = -1
    if connected and (couplings > 0).all():
        anchor = 0  # the one state with every spin down
    elif connected and (couplings < 0).all():
        anchor = (spectrum.levels - 1) * width
    return replace(
        JointSpectrum(**asdict(spectrum)), width=width, mirror=not fields.any(), anchor=anchor, ln_anchor=0.0
    )
