"""What every kind of walker offers."""

from typing import NamedTuple, Protocol

from .._arrays import Array, Floats
from .._plan import Plan


class Offer(NamedTuple):
    """A walker's configurations, by lane, for an exchange."""

    levels: Array
    spins: Array
    records: Array


class Walker(Protocol):
    lanes: int  # configurations that it holds
    stride: int  # it advances by multiples of this many moves
    groups: int  # sets of lanes that are independent of each other, and so tallied apart
    pace: float  # roughly, its moves in the time of one N-fold flip on a square lattice
    rows: int  # cells that it adds to
    state: dict[str, Array]  # everything that a checkpoint must hold
    lowest_energy: float  # where the tally's levels cannot tell it

    def prepare(self) -> None:
        """Compile its kernels, or load them."""

    def follow(self, plan: Plan, window: int) -> None: ...

    def advance(self, sums: Floats, moves: int) -> None:
        """Add to `sums`, which has shape (groups, rows, columns)."""

    def report(self) -> Floats:
        """Counters since the last report, to be summed over ranks. The first is the window's crossings."""

    def offer(self) -> Offer: ...

    def take(self, offer: Offer, lanes: Array) -> None: ...
