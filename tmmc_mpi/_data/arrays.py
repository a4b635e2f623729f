"""Short names for array types, and a digest of arrays."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]


def no_numbers() -> Floats:
    return np.zeros(0)


def digest_of(arrays: Iterable[Array], before: str = "", after: str = "") -> str:
    """It is the same on every computer for equal numbers of any type. Files hold such digests."""
    digest = hashlib.sha256(before.encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array + 0.0, "<f8").data)  # adding 0 turns -0.0 into 0.0
    digest.update(after.encode())
    return digest.hexdigest()
