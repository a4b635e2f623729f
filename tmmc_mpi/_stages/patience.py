"""When a run with a target error, and no limit on its sweeps, gives up waiting."""

import math

import numpy as np

from tmmc_mpi._data.arrays import Array

# Factors on the length of a run. Sampling halves the error in 4 times the moves, so one that has not halved
# in 32 times is not limited by that. A doubt may wait for rare events, such as descents to a ground state.
PATIENCE_FOR_ERROR, PATIENCE_FOR_DOUBTS = 32, 128


def moves_at_last_gain(memory: dict[str, Array], moves: int, error: float, target: float) -> float:
    """The length of stage 2 when its error last halved, or first came under the target.

    Call it at every review. It keeps what it needs in the run's `memory`.
    """
    then, earlier_error, earlier_target = memory.get("last_gain", (moves, math.inf, math.nan))
    gained = earlier_error > target and error <= max(target, earlier_error / 2)
    if gained or target != earlier_target:
        then, earlier_error = moves, error if math.isfinite(error) else math.inf
    memory["last_gain"] = np.array([then, earlier_error, target])
    return float(then)
