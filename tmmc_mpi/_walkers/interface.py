"""What every kind of walker offers. Importing a kind loads neither Numba nor SciPy."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.plan import Plan
from tmmc_mpi._data.tally import Columns, lay_out
from tmmc_mpi._data.traits import WalkerTraits
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._record import Record
from tmmc_mpi._settings.job import Job
from tmmc_mpi._stages.layout import Layout

if TYPE_CHECKING:
    from tmmc_mpi._stages.strategy import FlatStrategy

NEEDS_EXACT_LEVELS = "needs exact levels, and these energies are binned"


class Offer(NamedTuple):
    """A walker's configurations, by lane, for an exchange."""

    levels: Array
    spins: Array
    records: Array


class Walker(Protocol):
    stride: int  # it advances by multiples of this many moves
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


class WalkerKind(ABC):
    """A kind of walker, set to one job."""

    def __init__(self, job: Job, model: Hamiltonian) -> None:
        self.job, self.model = job, model

    @abstractmethod
    def obstacle(self) -> str | None:
        """Why it cannot run the job, as the words that follow its name."""

    @abstractmethod
    def traits(self) -> WalkerTraits: ...

    @abstractmethod
    def make(self, columns: Columns, seed: np.random.SeedSequence, groups: int) -> Walker: ...

    def columns(self) -> Columns:
        return lay_out(self.model.spectrum, counts_made=False)

    def strategy(self, record: Record, layout: Layout) -> "FlatStrategy":
        from tmmc_mpi._stages.algorithms import strategy_for_algorithm

        return strategy_for_algorithm(record, layout)
