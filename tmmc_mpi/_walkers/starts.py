"""The configurations that replicas at fixed temperatures start from."""

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._models.hamiltonian import Hamiltonian


def starting_points(model: Hamiltonian, count: int, generator: np.random.Generator) -> list[Array | None]:
    """A configuration for each of `count` replicas, or None for one that is to be random.

    All start from the ground state where it is known, since heating leaves no defects behind, as cooling may.
    With `model.starts`, they take turns among those, the ground state and a random configuration. The turns
    are shuffled, so that ranks differ in what they leave out where the replicas are too few.
    """
    if model.starts is None:
        return [model.ground_state] * count
    ordered = [*model.starts, *([] if model.ground_state is None else [model.ground_state])]
    turns = [None, *(ordered[number] for number in generator.permutation(len(ordered)))]
    return [turns[replica % len(turns)] for replica in range(count)]
