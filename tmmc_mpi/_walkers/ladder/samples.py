"""Adding a replica to the sums, from N(sigma, dE), the count of its flips in each class."""

from tmmc_mpi._data import ensembles as table
from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.tally import HITS, MOVES, WEIGHT, Columns
from tmmc_mpi._kernels.compiling import inlined
from tmmc_mpi._kernels.primitives import index


@inlined
def add_to_ensemble(
    own: Floats, flows: Floats, jumps: Array, step: float, energy: float, count: Array
) -> None:
    """`flows` is by class: the rate times the change of energy."""
    energy -= own[table.CENTRE]
    drift = diffusion = 0.0
    for move in range(len(count)):
        flow = count[move] * flows[move]
        drift, diffusion = drift + flow, diffusion + flow * jumps[move]
    diffusion *= step
    own[table.SAMPLES] += 1
    own[table.WEIGHT] += 1
    for power in range(4):
        own[table.POWERS + power] += energy ** (power + 1)
    own[table.MEAN] += energy
    own[table.SQUARE] += energy * energy
    own[table.DRIFT] += drift
    own[table.TILTED_DRIFT] += drift * energy + diffusion / 2
    own[table.DIFFUSION] += diffusion


@inlined
def add_counts(row: Floats, columns: Columns, jumps: Array, count: Array, dense: bool, weight: float) -> None:
    """With `dense`, the classes are all those of the tally."""
    row[HITS] += 1
    row[WEIGHT] += weight
    if columns.classes:
        for move in range(len(count)):
            column = move if dense else columns.classes // 2 + jumps[move]
            row[index(MOVES + column)] += count[move] * weight


@inlined
def reverse(count: Array) -> None:
    """Turns the counts into those of the mirror image."""
    last = len(count) - 1
    for move in range(len(count) // 2):
        count[move], count[last - move] = count[last - move], count[move]
