"""A Hamiltonian as plain arrays."""

import hashlib
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Floats
from .spectrum import Spectrum


@dataclass(frozen=True)
class Model:
    """E = -sum J_b g(s_i, s_j) - sum h_i s_i, with g a product, a delta or a cosine by `kind`."""

    kind: str  # ising, potts or xy
    name: str
    sites: int
    bonds: Array
    couplings: Floats
    fields: Floats
    states: int
    spectrum: Spectrum
    order_parameter: str
    # The order parameter sums the spins with the signs of row 0. Row 1 gives that of the mirror image.
    order_signs: Array
    # A state in level 0, where one is known. Where none is, the lowest level is only the lowest found.
    ground_state: Array | None = None

    @property
    def fingerprint(self) -> str:
        """Equal for two models exactly when their sums can be pooled level by level."""
        grid = self.spectrum
        shape = (
            self.kind,
            self.sites,
            self.states,
            grid.origin,
            grid.step,
            grid.width,
            grid.first,
            grid.last,
        )
        digest = hashlib.sha256(repr(shape).encode())
        for array in (self.bonds.astype("<i4"), self.couplings.astype("<f8"), self.fields.astype("<f8")):
            digest.update(np.ascontiguousarray(array + 0).data)  # adding 0 turns -0.0 into 0.0
        return digest.hexdigest()

    @property
    def glassy(self) -> bool:
        """Whether the low-energy end is a frustrated one, to be searched for."""
        return not self.spectrum.lowest_known
