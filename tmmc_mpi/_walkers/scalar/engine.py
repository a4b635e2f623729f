"""What a model must supply to be walked one configuration at a time."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from tmmc_mpi._data.arrays import Array


class Engine(Protocol):
    # The kernel's first argument: the model's arrays, and working space that is rebuilt at every call.
    arrays: Any

    def kernel(self, adaptive: bool) -> Callable[..., tuple[int, int]]:
        """`advance(arrays, spins, random, trip, lowest, ensemble, sums, columns, moves)`.

        Its rates are fixed, or follow the sums if `adaptive`. It returns the moves made and the final cell.
        It stops short only where no move is allowed.
        """

    def random_spins(self, generator: np.random.Generator) -> Array: ...
