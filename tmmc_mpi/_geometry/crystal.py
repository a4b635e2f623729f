"""Where a model's sites are, as plain arrays."""

from typing import NamedTuple

from tmmc_mpi._data.arrays import Array, Floats


class Crystal(NamedTuple):
    """Sites in a box that is a whole number of unit cells. All vectors are Cartesian, one to a row."""

    positions: Floats
    cell: Floats  # the edges of the unit cell
    box: Floats  # the edges of the whole system
    periodic: Array  # by edge of the box: 1, or 0 where its faces are open
