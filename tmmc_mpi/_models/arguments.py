"""Checks on the arrays that users give to the public classes."""

from typing import Any

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._data.errors import InputError

_LARGEST = 1e100


def finite_array(name: str, given: Any, kinds: str = "biuf") -> Array:
    """A copy, in floats or complex numbers."""
    try:
        array = np.array(given)
        if array.dtype == object:  # such as fractions
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        array = np.array("")
    if array.dtype.kind not in kinds:
        raise InputError(f"{name} must be real numbers, in rows of equal length.")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if (wrong := ~(np.abs(array) < _LARGEST)).any():
        place = f" at {np.argwhere(wrong)[0].tolist()}" if array.ndim else ""
        raise InputError(f"{name} has {array[wrong][0]}{place}; give finite numbers below {_LARGEST:g}.")
    return array


def site_numbers(name: str, given: Any, sites: int) -> Array:
    numbers = finite_array(name, given, "iuf")
    if (wrong := (numbers < 0) | (numbers >= sites) | (numbers != np.rint(numbers))).any():
        raise InputError(
            f"{name} has site {numbers[wrong][0]:.15g}, but the {sites} sites are numbered "
            f"from 0 to {sites - 1}."
        )
    return numbers.astype(np.int32)
