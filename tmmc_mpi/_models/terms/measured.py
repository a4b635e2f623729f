"""A model's observables and order parameter, as the user gives them, for any kind of values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._models.terms.hamiltonian import TabulatedTerm
from tmmc_mpi._settings.arguments import observable_names

# It takes an argument's name, one Term or several, and the kinds of number that NumPy may find in them.
ReadTerms = Callable[[str, Any, str], list[TabulatedTerm]]
_ORDER_COLUMNS = ("magnetization", "susceptibility", "binder_cumulant")
_REAL, _COMPLEX = "biuf", "biufc"


def read_observables(given: Any, read: ReadTerms, example: str) -> dict[str, list[TabulatedTerm]]:
    names = observable_names({} if given is None else given, example)
    for name in set(names).intersection(_ORDER_COLUMNS):
        raise InputError(f"{name!r} is a column of the order parameter; rename it, or use order_parameter=.")
    return {name: _some_terms(read, f"observables[{name!r}]", given[name], _REAL) for name in names}


def read_order_parameter(given: Any, read: ReadTerms) -> list[list[TabulatedTerm]]:
    """The terms of its real part, and if it is complex those of its imaginary part."""
    terms = _some_terms(read, "order_parameter", given, _COMPLEX)
    parts = (np.real, np.imag) if any(np.iscomplexobj(term.table) for term in terms) else (np.real,)
    return [[term._replace(table=part(term.table).copy()) for term in terms] for part in parts]


def _some_terms(read: ReadTerms, name: str, given: Any, kinds: str) -> list[TabulatedTerm]:
    if not (terms := read(name, given, kinds)):
        raise InputError(f"{name} has no clusters; give it some, or leave it out.")
    return terms
