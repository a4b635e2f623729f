"""The lowest configuration that a walker has met."""

import math
from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.spectrum import Spectrum
from tmmc_mpi._kernels.compiling import inlined


class Lowest(NamedTuple):
    energy: Floats  # one number, without the spectrum's offset
    configuration: Array
    floor: float  # lower energies lie outside the range asked for


def nothing_yet(spectrum: Spectrum, like: Array) -> Lowest:
    floor = spectrum.origin + (spectrum.first - 0.5) * spectrum.step if spectrum.first else -math.inf
    return Lowest(np.array([math.inf]), np.zeros_like(like), floor)


@inlined
def is_new_low(lowest: Lowest, energy: float) -> bool:
    """If so the energy is kept, and the caller must copy the configuration."""
    lower = lowest.floor <= energy < lowest.energy[0]
    if lower:
        lowest.energy[0] = energy
    return lower


@inlined
def keep_if_lowest(lowest: Lowest, energy: float, configuration: Array) -> None:
    if is_new_low(lowest, energy):
        for site in range(len(configuration)):
            lowest.configuration[site] = configuration[site]
