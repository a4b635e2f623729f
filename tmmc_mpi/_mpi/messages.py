"""The few MPI operations that a run needs.

A rank sleeps while it waits for others to arrive, which leaves the cores to those that still work. It never
sleeps in a transfer, because some libraries move a large message only while they are being called.
"""

import os
import pickle
import sys
import time
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._mpi.launcher import check_before_init, check_launcher

Value = TypeVar("Value")

_SPIN_SECONDS = 0.002
_LONGEST_SLEEP = 0.002
_ZERO_EXPONENT = -900
_POSTED = 1  # the tag of heartbeats; all else has tag 0
_MOST_BYTES = 2**30  # in one message: counts are 32-bit in most libraries


def load_mpi() -> Any:
    """mpi4py's MPI module, initialised."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        raise InputError(
            "No MPI library was found. On a cluster, load the site's (such as `module load openmpi`) or "
            "name it in MPI4PY_LIBMPI. On your own computer, run `pip install mpich`."
        ) from None
    if not MPI.Is_initialized():
        check_before_init(MPI.Get_library_version())
        MPI.Init_thread(MPI.THREAD_MULTIPLE)  # for the heartbeats, and mpi4py's own default
    return MPI


class Messenger:
    """Messages within a communicator of our own."""

    def __init__(self, communicator: Any) -> None:
        self._mpi, self._comm = load_mpi(), communicator
        self.rank, self.size = communicator.Get_rank(), communicator.Get_size()

    @classmethod
    def join(cls, communicator: Any = None) -> Self:
        mpi = load_mpi()
        if communicator is None:
            communicator = mpi.COMM_WORLD
            check_launcher(communicator.Get_size(), mpi.Get_library_version())
        if not isinstance(communicator, mpi.Intracomm) or communicator == mpi.COMM_NULL:
            raise InputError(
                "comm must be an mpi4py communicator that this process is in, such as MPI.COMM_WORLD"
            )
        copy, request = communicator.Idup()
        _wait(request)
        return cls(copy)

    def split(self, colour: int) -> Self:
        return type(self)(self._comm.Split(colour, self.rank))

    @property
    def communicator(self) -> Any:
        return self._comm

    def free(self) -> None:
        self._comm.Free()

    def abort(self) -> None:
        time.sleep(0.2)  # the launcher may drop output that is still on its way
        self._mpi.COMM_WORLD.Abort(1)  # on any other communicator MPICH tells no launcher, and srun waits on
        os._exit(1)  # MPICH returns, and leaves the rest to a launcher that may be out of reach

    @property
    def allows_threads(self) -> bool:
        return bool(self._mpi.Query_thread() == self._mpi.THREAD_MULTIPLE)

    def post(self, value: object, to: int) -> Any:
        """Start to send a small value, from any thread. Returns the request."""
        return self._comm.Isend(pickle.dumps(value), to, _POSTED)

    def fetch(self) -> Any:
        """A value that was posted to this rank, or None."""
        # Not by a matched probe, which some libraries get wrong. Only one thread receives this tag.
        status = self._mpi.Status()
        if not self._comm.Iprobe(tag=_POSTED, status=status):
            return None
        message = bytearray(status.Get_count())
        self._comm.Recv(message, status.Get_source(), _POSTED)
        return pickle.loads(message)

    def first_where(self, holds: bool) -> int | None:
        first = int(self._least(self.rank if holds else self.size))
        return first if first < self.size else None

    def everywhere(self, holds: bool) -> bool:
        return bool(self._least(holds))

    def broadcast(self, value: Value, source: int = 0) -> Value:
        if self.size == 1:
            return value
        ours = self.rank == source
        message = bytearray(pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if ours else 0)
        length = np.array([len(message)])
        _wait(self._comm.Ibcast(length, source))
        message = message or bytearray(int(length[0]))
        for piece in _pieces(message):
            _transfer(self._comm.Ibcast(piece, source))
        return value if ours else pickle.loads(message)

    def node(self) -> Self:
        """The ranks that share this one's memory."""
        return type(self)(self._comm.Split_type(self._mpi.COMM_TYPE_SHARED, self.rank))

    def is_first_on_node(self) -> bool:
        node = self.node()
        node.free()
        return node.rank == 0

    def gather(self, array: Array) -> Array:
        """The ranks' arrays, stacked, on rank 0; nothing elsewhere."""
        array = np.ascontiguousarray(array)
        stacked = np.empty((self.size if self.rank == 0 else 0, *array.shape), array.dtype)
        _transfer(self._comm.Igather(array, stacked if self.rank == 0 else None))
        return stacked

    def send_value(self, value: object, to: int) -> None:
        message = np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)
        self.send(np.array([len(message)]), to)
        self.send(message, to)

    def receive_value(self, source: int) -> Any:
        self.receive(length := np.array([0]), source)
        self.receive(message := np.empty(length[0], np.uint8), source)
        return pickle.loads(message.data)

    def fold(self, value: Value, combine: Callable[[Value, Value], Value]) -> Value:
        """Combine the ranks' values on rank 0. They meet in pairs up a binary tree, in a fixed order."""
        distance = 1
        while distance < self.size:
            if self.rank & distance:
                self.send_value(value, self.rank - distance)
                break
            if self.rank + distance < self.size:
                value = combine(value, self.receive_value(self.rank + distance))
            distance *= 2
        return value

    def of_lowest(self, value: float, bound: float, array: Array) -> Array | None:
        """On rank 0, the array of the first rank with the lowest value, if that is below the bound."""
        if (least := self._least(value)) >= bound:
            return None
        holder, array = self.first_where(value == least), array.copy()
        if holder and self.rank == holder:
            self.send(array, 0)
        elif holder and self.rank == 0:
            self.receive(array, holder)
        return array

    def _least(self, value: float) -> float:
        least = np.array([value], float)
        _wait(self._comm.Iallreduce(self._mpi.IN_PLACE, least, self._mpi.MIN))
        return float(least[0])

    def send(self, array: Array, to: int) -> None:
        for piece in _pieces(_bytes_of(array)):
            _transfer(self._comm.Isend(piece, to))

    def receive(self, array: Array, source: int) -> None:
        for piece in _pieces(_bytes_of(array)):
            _transfer(self._comm.Irecv(piece, source, 0))

    def meet(self, partner: int, willing: bool) -> bool:
        """Wait for the partner. Returns whether both are willing to go on."""
        ours, theirs = np.array([willing]), np.array([False])
        _wait(self._comm.Irecv(theirs, partner, 0), self._comm.Isend(ours, partner))
        return willing and bool(theirs[0])

    def swap(self, arrays: tuple[Array, ...], partner: int) -> list[Array]:
        sent = [np.ascontiguousarray(array) for array in arrays]
        received = [np.empty_like(array) for array in sent]
        requests = [self._comm.Irecv(_bytes_of(array), partner, 0) for array in received]
        requests += [self._comm.Isend(_bytes_of(array), partner) for array in sent]
        _transfer(*requests)
        return received

    def add_up(self, sums: Floats) -> None:
        """Allreduce in place, with a result that does not depend on the order in which MPI adds."""
        if self.size > 2:
            # Rounded to a common last place with room for the carries, the terms add without error.
            exponent = np.where(sums == 0, _ZERO_EXPONENT, np.frexp(sums)[1]).astype(np.int16)
            _transfer(self._comm.Iallreduce(self._mpi.IN_PLACE, exponent, self._mpi.MAX))
            large = np.ldexp(1.5, exponent + self.size.bit_length() + 1)
            sums += large
            sums -= large
        if self.size > 1:
            _transfer(self._comm.Iallreduce(self._mpi.IN_PLACE, sums))


def _bytes_of(array: Array) -> Array:
    """A view of a contiguous array. MPI has no names for the structured types that users' states may have."""
    return array.reshape(-1).view(np.uint8)


def _pieces(message: Any) -> list[memoryview]:
    view = memoryview(message)
    return [view[start : start + _MOST_BYTES] for start in range(0, len(view), _MOST_BYTES)]


def _transfer(*requests: Any) -> None:
    """Complete transfers between ranks that have all arrived, without sleeping."""
    for request in requests:
        while not request.Test():
            os.sched_yield()


def _wait(*requests: Any) -> None:
    """Wait for a few bytes from ranks that may still be at work, leaving them the core."""
    started = time.monotonic()
    for request in requests:
        while not request.Test():
            waited = time.monotonic() - started
            if waited < _SPIN_SECONDS:
                os.sched_yield()
            else:
                time.sleep(min(_LONGEST_SLEEP, waited / 50))
