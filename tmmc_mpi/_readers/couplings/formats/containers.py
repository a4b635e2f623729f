"""Python's own containers, and arrays: a dict {(i, j): w}, a matrix, or a data frame."""

from collections.abc import Mapping
from typing import Any

from scipy import sparse

from tmmc_mpi._readers.couplings.formats.matrix import labelled_matrix_terms, matrix_terms
from tmmc_mpi._readers.couplings.terms import ListedTerms, named_terms
from tmmc_mpi._readers.faults import Fault


def read_matrix(matrix: Any) -> ListedTerms | None:
    if hasattr(matrix, "columns") and hasattr(matrix, "index"):
        return labelled_matrix_terms(matrix, list(matrix.index), list(matrix.columns))
    if sparse.issparse(matrix) or hasattr(matrix, "__array__") or isinstance(matrix, list):
        return matrix_terms(matrix)
    return None


def read_dict(terms: Any) -> ListedTerms | None:
    if not isinstance(terms, Mapping):
        return None
    for key in terms:
        if not isinstance(key, tuple) or len(key) != 2:
            raise Fault(f"the key {key!r} is not a pair. Give a bond as (i, j): w, and a field as (i, i): h.")
    return named_terms(list(terms), list(terms.values()), repeats="qubo")
