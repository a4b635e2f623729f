"""The XY model. n(E) is the volume of the angles in a bin, (2 pi)^N in all."""

import math
from dataclasses import replace

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._models.bins import bin_grid, round_up
from tmmc_mpi._models.hamiltonian import PairHamiltonian
from tmmc_mpi._models.lattices import satisfying_spins

_REACH = 16  # moves that would cross more bins are rejected
_DEFAULT_MOST_BINS = 20_000
_FRUSTRATED_SHARE = 0.35  # of the bonds' energy; the triangular antiferromagnet can gain 0.5


class XYHamiltonian(PairHamiltonian):
    """g is the cosine of the angle between two spins."""

    continuous = True


def xy_model(name: str, sites: int, bonds: Array, coupling: float, bin_width: float | None) -> XYHamiltonian:
    bound = abs(coupling) * len(bonds)
    width = bin_width or round_up(max(0.1 * abs(coupling), bound / _DEFAULT_MOST_BINS))
    sublattice = satisfying_spins(sites, bonds, np.zeros(len(bonds), bool))
    lowest_known, highest_known = coupling > 0 or bool(sublattice), coupling < 0 or bool(sublattice)

    # Towards either end n(E) vanishes faster than a walker can follow from bin to bin. The grid stops
    # where the temperature falls to the bin width, and its two end bins hold everything beyond.
    def extent(unfrustrated: bool) -> float:
        end = bound * (1 if unfrustrated else _FRUSTRATED_SHARE)
        return max(end - sites * width / 2, end / 2)

    grid = bin_grid(-extent(lowest_known), extent(highest_known), width, _REACH, sites * math.log(math.tau))
    signs, order_parameter = np.ones(sites, np.int8), "magnetization"
    if sublattice and coupling < 0:
        signs, order_parameter = sublattice[0], "staggered magnetization"
    return XYHamiltonian(
        name=name,
        sites=sites,
        bonds=bonds,
        couplings=np.full(len(bonds), coupling),
        fields=np.zeros(sites),
        states=0,
        spectrum=replace(
            grid, mirror=bool(sublattice), lowest_known=lowest_known, highest_known=highest_known
        ),
        order_parameter=order_parameter,
        order_signs=np.stack([signs, signs * sublattice[0] if sublattice else signs]),
        ground_state=np.where(signs > 0, 0.0, math.pi) if lowest_known else None,
    )
