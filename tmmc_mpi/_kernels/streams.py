"""Random numbers in SIMD lanes: Doty-Humphrey's SFC, with a generator of its own in each lane."""

from collections.abc import Callable
from typing import Any

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._kernels.compiling import inlined
from tmmc_mpi._kernels.vectors import load, regroup, store

_SHIFTS = {32: (9, 21), 64: (11, 24)}  # by the generator's bits: its shift to the right, and its rotation


def lane_streams(lanes: int, bits: int) -> Callable[[Array], Any]:
    """A function for kernels, which advances four vectors of state and returns words of 32 bits."""
    shift, rotation = _SHIFTS[bits]
    rest = bits - rotation

    @inlined
    def random_words(state: Array) -> Any:
        a, b = load(state, 0, lanes), load(state, 1, lanes)
        c, counter = load(state, 2, lanes), load(state, 3, lanes)
        drawn = a + b + counter
        store(state, 0, b ^ (b >> shift))
        store(state, 1, c + (c << 3))
        store(state, 2, ((c << rotation) | (c >> rest)) + drawn)
        store(state, 3, counter + 1)
        return regroup(drawn, 32)

    return random_words
