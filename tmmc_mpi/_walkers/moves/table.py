"""The kinds of move. A walker is given all those that are offered for its model."""

from typing import Any

from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._walkers.moves.move import Move

MOVES: list[type[Move]] = []


def moves_for(model: Hamiltonian, engine: Any) -> list[Move]:
    return [move for kind in MOVES for move in kind.offered(model, engine)]
