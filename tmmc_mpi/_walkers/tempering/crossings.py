"""How many crossings of the temperatures a rank needs, and which of its replicas' count."""

import numpy as np

from tmmc_mpi._data.arrays import Array

CROSSINGS_PER_RANK = 128
_HEAD_START = 0.75 * CROSSINGS_PER_RANK  # these always count, and are too few to trust


def crossings_in_step(crossings: Array) -> int:
    """The sum of the replicas' crossings, as far as the slowest keeps up.

    Most may race along the temperatures, while a few stay cold in a phase that the others never find.
    """
    # The further the slowest lags, the more of its own crossings it takes to show that it is not stuck.
    most = 3 * (crossings.min() + 2.0) ** 2 / max(1.0, float(np.median(crossings)))
    return int(np.minimum(crossings, max(most, _HEAD_START / len(crossings))).sum())
