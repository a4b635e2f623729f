"""The NumPy generator that a user's functions draw from."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from tmmc_mpi._data.arrays import Array


class UsersGenerator:
    """Between calls its state is kept in an array, like the rest of a walker's."""

    def __init__(self, seed: np.random.SeedSequence) -> None:
        self.random = np.random.Generator(np.random.SFC64(seed))

    def words(self) -> Array:
        state = self.random.bit_generator.state
        return np.array([*state["state"]["state"], state["has_uint32"], state["uinteger"]], np.uint64)

    @contextmanager
    def drawing(self, words: Array) -> Iterator[None]:
        """Starts from these words, and leaves its new state in them."""
        self.random.bit_generator.state = {
            "bit_generator": "SFC64",
            "state": {"state": words[:4]},
            "has_uint32": int(words[4]),
            "uinteger": int(words[5]),
        }
        yield
        words[:] = self.words()
