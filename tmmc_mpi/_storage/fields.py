"""Plain values and arrays in an HDF5 group, each under a checksum. Nothing is pickled."""

import json
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from .._arrays import Array

_VALUES = "values"
_CHUNK_BYTES = 2**22


def write_array(group: h5py.Group, name: str, array: Array) -> h5py.Dataset:
    if array.dtype == bool:
        array = array.astype(np.uint8)
    if array.size == 0:
        return group.create_dataset(name, data=array)
    rows = int(np.clip(_CHUNK_BYTES * len(array) // array.nbytes, 1, len(array)))
    return group.create_dataset(name, data=array, chunks=(rows, *array.shape[1:]), fletcher32=True)


def write_fields(parent: h5py.Group, name: str, fields: Mapping[str, Any]) -> h5py.Group:
    """Arrays become datasets, and the rest one JSON text."""
    group = parent.create_group(name)
    values = {}
    for key, value in fields.items():
        if isinstance(value, np.ndarray):
            write_array(group, key, value)
        else:
            values[key] = value
    text = json.dumps(values, default=lambda number: number.item())
    write_array(group, _VALUES, np.frombuffer(text.encode(), np.uint8))
    return group


def read_fields(group: h5py.Group) -> dict[str, Any]:
    # By name, because group.items() passes over a damaged member in silence.
    members = {name: group[name] for name in group}
    arrays = {name: item[()] for name, item in members.items() if isinstance(item, h5py.Dataset)}
    return json.loads(arrays.pop(_VALUES).tobytes()) | arrays
