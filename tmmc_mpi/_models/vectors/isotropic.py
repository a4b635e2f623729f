"""XY and Heisenberg spins. n(E) is the volume of directions in a bin: (2 pi)^N or (4 pi)^N in all."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._geometry.graphs import satisfying_spins, satisfying_state
from tmmc_mpi._models.bins import bin_grid, round_up, width_for_temperature
from tmmc_mpi._models.hamiltonian import PairHamiltonian
from tmmc_mpi._settings.job import Job

_REACH = 16  # moves that would cross more bins are rejected
_DEFAULT_MOST_BINS = 20_000
_FRUSTRATED_SHARE = 0.35  # of the bonds' energy; the triangular antiferromagnet can gain 0.5


class VectorHamiltonian(PairHamiltonian):
    """g is the scalar product of two unit vectors. The field lies along the first axis."""

    continuous = True
    components: ClassVar[int]
    volume: ClassVar[float]  # of one spin's directions

    @staticmethod
    def along_field(signs: Array) -> Floats:
        raise NotImplementedError


class XYHamiltonian(VectorHamiltonian):
    """A configuration is an angle for each site."""

    components, volume = 2, math.tau

    @staticmethod
    def along_field(signs: Array) -> Floats:
        return np.where(signs > 0, 0.0, math.pi)


class HeisenbergHamiltonian(VectorHamiltonian):
    """A configuration is a vector for each site."""

    components, volume = 3, 2 * math.tau

    @staticmethod
    def along_field(signs: Array) -> Floats:
        return np.outer(signs, [1.0, 0.0, 0.0])


def vector_model(
    kind: type[VectorHamiltonian], name: str, bonds: Array, couplings: Floats, fields: Floats, job: Job
) -> VectorHamiltonian:
    sites, scale = len(fields), float(np.abs(couplings).max())
    bound = math.fsum(np.abs(couplings)) + math.fsum(np.abs(fields))
    width = job.bin_width or round_up(max(0.1 * scale, bound / _DEFAULT_MOST_BINS))
    if job.temperature_range and not job.bin_width:
        width = min(width_for_temperature(job.temperature_range[0], sites), round_up(bound / 50))
    lowest, highest = (satisfying_state(bonds, sign * couplings, sign * fields) for sign in (1, -1))
    sublattice = None if fields.any() else satisfying_spins(sites, bonds, np.zeros(len(bonds), bool))

    # Towards either end n(E) vanishes faster than a walker can follow from bin to bin. The grid stops
    # where the temperature falls to the bin width, and its two end bins hold everything beyond.
    def extent(unfrustrated: bool) -> float:
        if job.temperature_range:
            return bound
        end = bound * (1 if unfrustrated else _FRUSTRATED_SHARE)
        return max(end - sites * width * (kind.components - 1) / 2, end / 2)

    ends = -extent(lowest is not None), extent(highest is not None)
    grid = bin_grid(*ends, width, _REACH, sites * math.log(kind.volume))
    signs, order_parameter = np.ones(sites, np.int8), "magnetization"
    if sublattice and (couplings < 0).all():
        signs, order_parameter = sublattice[0], "staggered magnetization"
    return kind(
        name=name,
        sites=sites,
        bonds=bonds,
        couplings=couplings,
        fields=fields,
        states=0,
        spectrum=replace(
            grid, mirror=bool(sublattice), lowest_known=lowest is not None, highest_known=highest is not None
        ),
        order_parameter=order_parameter,
        order_signs=np.stack([signs, signs * sublattice[0] if sublattice else signs]),
        ground_state=None if lowest is None else kind.along_field(lowest),
    )
