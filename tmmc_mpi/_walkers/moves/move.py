"""What a move is, and what a walker hands to it."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._models.hamiltonian import Hamiltonian


class BitLanes(NamedTuple):
    """Stands for the engine of the ladder, whose replicas are the bits of `spins[row, word]`."""

    model_site: Array  # the model's own number for each row


class CanonicalReplicas(NamedTuple):
    """A walker's own arrays, which a move changes in place.

    With a lane engine, replica r is `spins[r // LANES, :, r % LANES]`. With `BitLanes` it is bit r % 64 of
    `spins[:, r // 64]`, and `energy` is empty.
    """

    spins: Array
    energy: Floats  # by replica, without the spectrum's offset; a move adds its changes
    betas: Floats  # by replica, per unit of energy; they may have either sign
    random: Array  # the state for `random_bits`


class Move(ABC):
    """A change of many replicas that keeps each in the canonical distribution at its own temperature."""

    @classmethod
    @abstractmethod
    def offered(cls, model: Hamiltonian, engine: Any) -> list["Move"]:
        """The moves of this kind that are valid for a model in the lanes of this engine, if any."""

    @abstractmethod
    def make(self, replicas: CanonicalReplicas) -> float:
        """Moves every replica once, and returns the work in sweeps. That is counted, and never timed.

        It is first called with no replicas, to compile its kernels.
        """
