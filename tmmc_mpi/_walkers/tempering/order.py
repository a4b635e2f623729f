"""The replicas' order parameters at one moment, by which moves are compared with sweeps."""

from collections.abc import Callable
from typing import Any

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.limits import LANES
from tmmc_mpi._kernels.vectors import load, store
from tmmc_mpi._walkers.lanes.engine import measure


def order_parameters(engine: int) -> Callable[..., Any]:
    """`engine` only keeps the compiled kernels apart."""

    def find(arrays: Any, spins: Array, values: Floats, found: Floats) -> None:
        for pack in range(len(spins)):
            measure(arrays, spins[pack], values)
            store(found, pack, load(values, 0, LANES))

    return find
