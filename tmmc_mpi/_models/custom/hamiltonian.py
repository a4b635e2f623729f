"""A user's functions, as the rest of the program sees them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._models.hamiltonian import Hamiltonian


@dataclass(frozen=True, kw_only=True)
class CustomHamiltonian(Hamiltonian):
    digest: str  # of the functions and their parameters
    functions: Any = None  # never stored, so a model that was read from a file has none

    def definition(self) -> list[Array]:
        return [np.frombuffer(self.digest.encode(), np.uint8)]
