"""Giving every rank a large result, at the cost of one copy on each node."""

import mmap
import pickle
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from tmmc_mpi._mpi.messages import Value
from tmmc_mpi._mpi.world import World

LEAST_SHARED_BYTES = 2**24  # a copy of less than this is small beside a rank's libraries
_SHARED_MEMORY = "/dev/shm"
_ALIGNMENT = 64


def share(world: World, value: Value, source: int = 0) -> Value:
    """Broadcast a value. Its arrays map shared pages, which are copied only where a rank writes to them."""
    if world.size == 1:
        return value
    buffers: list[pickle.PickleBuffer] = []
    head = pickle.dumps(value, 5, buffer_callback=buffers.append) if world.rank == source else b""
    head, sizes = world.broadcast((head, [buffer.raw().nbytes for buffer in buffers]), source)
    if sum(sizes) < LEAST_SHARED_BYTES:
        return world.broadcast(value, source)
    starts = np.append(0, np.cumsum(-(-np.array(sizes) // _ALIGNMENT) * _ALIGNMENT)).tolist()
    pages = _mapped_on_each_node(world, source, buffers, starts)
    if not world.everywhere(pages is not None):
        return world.broadcast(value, source)
    if world.rank == source or pages is None:
        return value
    views = [memoryview(pages)[start : start + size] for start, size in zip(starts, sizes, strict=False)]
    return pickle.loads(head, buffers=views)


def _mapped_on_each_node(
    world: World, source: int, buffers: list[pickle.PickleBuffer], starts: list[int]
) -> mmap.mmap | None:
    """Map the source's buffers from this node's shared memory; None if that has no room."""
    content = None
    if world.rank == source:
        content = bytearray(starts[-1])
        for start, buffer in zip(starts, buffers, strict=False):
            content[start : start + buffer.raw().nbytes] = buffer.raw()
    with ExitStack() as stack:
        stack.callback((node := world.node()).free)
        writer = node.first_where(world.rank == source) or 0
        stack.callback((writers := world.split(node.rank == writer)).free)
        path = None
        if node.rank == writer:
            content = writers.broadcast(content, writers.first_where(world.rank == source) or 0)
            with suppress(OSError):
                file = stack.enter_context(tempfile.NamedTemporaryFile(buffering=0, dir=_SHARED_MEMORY))
                Path(file.name).write_bytes(content or b"")
                path = file.name
        path, pages = node.broadcast(path, writer), None
        if path:
            with suppress(OSError), Path(path).open("rb") as shared:
                pages = mmap.mmap(shared.fileno(), 0, access=mmap.ACCESS_COPY)
        node.everywhere(True)  # the file's name goes once all have mapped it
        return pages
