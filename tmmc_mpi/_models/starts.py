"""The configurations that a user suspects of being ordered phases."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._models.pairs.ising import IsingHamiltonian

_MOST_STARTS = 256


def read_starts(given: Any, sites: int, values: list[Any]) -> Array | None:
    """A row for each configuration, of each site's place among the values."""
    if given is None:
        return None
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise InputError(f"starts= takes a list of configurations, such as [[{values[0]!r}] * {sites}].")
    place, rows = {value: number for number, value in enumerate(values)}, []
    for number, start in enumerate(given):
        if number == _MOST_STARTS:
            raise InputError(f"starts= has more than {_MOST_STARTS} configurations; give one for each phase.")
        entries = np.array(list(getattr(start, "symbols", start)) if np.iterable(start) else start, object)
        if entries.size != sites:
            raise InputError(
                f"starts[{number}] has {entries.size} value(s), and needs one for each of the {sites} sites. "
                "starts= takes a list of such configurations."
            )
        try:
            rows.append([place[entry] for entry in entries.ravel()])
        except (KeyError, TypeError) as error:
            raise InputError(
                f"starts[{number}] has {error}, which is not one of the values {values}."
            ) from None
    return np.array(rows, np.uint8) if rows else None


def in_values_of(model: Hamiltonian, starts: Array, values: list[Any]) -> Array:
    """As that model's walkers hold them: an Ising model's are spins."""
    if not isinstance(model, IsingHamiltonian):
        return starts
    return np.array([-1, 1] if model.value_names else values, np.int8)[starts]
