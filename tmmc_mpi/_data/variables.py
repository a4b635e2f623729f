"""A result as other programs see it: named arrays along named axes, and attributes."""

from typing import Any, NamedTuple

from tmmc_mpi._data.arrays import Array


class Variable(NamedTuple):
    axes: tuple[str, ...]  # an axis has only itself
    values: Array
    description: str


class Dataset(NamedTuple):
    variables: dict[str, Variable]  # each axis comes before the arrays along it
    attributes: dict[str, Any]
