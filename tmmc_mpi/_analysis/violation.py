"""The violation of detailed balance, v(E), by the TTT identity for three levels in a row."""

from typing import Any

import numpy as np

from tmmc_mpi._analysis.levels import rows_of_estimate
from tmmc_mpi._analysis.significance import in_most_blocks, significance
from tmmc_mpi._data.estimate import block_deviations, standard_error
from tmmc_mpi._data.tally import WEIGHT
from tmmc_mpi._record import Record

# The moves round the triangle one way, then the other way: their starts and lengths, in levels.
_STARTS = np.array([0, 1, 2, 1, 0, 2])
_JUMPS = np.array([1, 1, -2, -1, 2, -1])
_SIGNS = np.array([1, 1, 1, -1, -1, -1])


def balance_violation(record: Record) -> dict[str, Any] | None:
    """None where the moves close no such triangle, as on a chain or for n(E, M)."""
    spectrum, columns, cells = record.model.spectrum, record.columns, record.estimate.cells
    if not spectrum.along_a_line or columns.classes < 5:
        return None
    total = rows_of_estimate(record, record.tally.total[:, : columns.moves.stop])
    means = total[:, columns.moves] / total[:, [WEIGHT]]
    lowest = np.flatnonzero(cells[2:] - cells[:-2] == 2)
    lowest = lowest[cells[lowest + 1] <= spectrum.image(cells[lowest + 1])]  # the rest are copies
    move = spectrum.reach + _JUMPS
    lowest = lowest[(means[lowest[:, None] + _STARTS, move] > 0).all(axis=1)]
    if not len(lowest):
        return None
    sides = lowest[:, None] + _STARTS, move
    ln_ratio = np.log(means[sides]) @ _SIGNS
    replicas = np.zeros((len(record.tally.blocks), len(lowest)))
    for replica, block in zip(replicas, record.tally.blocks, strict=True):
        sums = rows_of_estimate(record, block.sums[:, : columns.moves.stop])
        replica[:] = (block_deviations(total, sums, WEIGHT, columns.moves)[sides] / means[sides]) @ _SIGNS
    tested = in_most_blocks(record, columns.moves)[sides].all(axis=1)
    violation = np.abs(np.expm1(ln_ratio))
    return {
        "energy": spectrum.energy(cells[lowest]).tolist(),
        "violation": violation.tolist(),
        "violation_error": (np.exp(ln_ratio) * standard_error(replicas)).tolist(),
        "mean_violation": float(violation.mean()),
        **significance(ln_ratio[tested], replicas[:, tested]).report(),
    }
