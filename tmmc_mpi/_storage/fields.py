"""Plain values and arrays in an HDF5 group, each under a checksum. Nothing is pickled."""

import json
from typing import Any

import h5py
import numpy as np

from tmmc_mpi._data.arrays import Array

_VALUES = "values"
_CHUNK_BYTES = 2**22


class Tree(dict[str, Any]):
    """A group: arrays, further trees, and plain values."""


def write_array(group: h5py.Group, name: str, array: Array) -> h5py.Dataset:
    if array.dtype == bool:
        array = array.astype(np.uint8)
    if array.dtype.kind == "U":
        encoded = np.char.encode(array, "utf-8")
        array = encoded.astype(h5py.string_dtype("utf-8", encoded.itemsize))
    if array.size == 0:
        return group.create_dataset(name, data=array)
    rows = int(np.clip(_CHUNK_BYTES * len(array) // array.nbytes, 1, len(array)))
    return group.create_dataset(name, data=array, chunks=(rows, *array.shape[1:]), fletcher32=True)


def write_tree(group: h5py.Group, tree: Tree) -> None:
    """Arrays become datasets, and the plain values one JSON text."""
    values = {}
    for name, value in tree.items():
        if isinstance(value, Tree):
            write_tree(group.create_group(name), value)
        elif isinstance(value, np.ndarray):
            write_array(group, name, value)
        else:
            values[name] = value
    text = json.dumps(values, default=lambda number: number.item())
    write_array(group, _VALUES, np.frombuffer(text.encode(), np.uint8))


def read_tree(group: h5py.Group) -> Tree:
    # By name, because group.items() passes over a damaged member in silence.
    members = {name: group[name] for name in group}
    found: dict[str, Any] = {
        name: item[()] if isinstance(item, h5py.Dataset) else read_tree(item)
        for name, item in members.items()
    }
    return Tree(json.loads(found.pop(_VALUES).tobytes()) | found)


def group_of(source: object, names: str, **more: Any) -> Tree:
    """`names` are attributes, with spaces between."""
    return Tree({name: getattr(source, name) for name in names.split()} | more)


def named(group: Tree, names: str) -> dict[str, Any]:
    return {name: group[name] for name in names.split()}
