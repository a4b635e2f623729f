"""The averages that are kept by cell: the order parameter, the observables, and the energy within a bin."""

from typing import NamedTuple

import numpy as np

from tmmc_mpi._analysis.levels import rows_of_estimate
from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.estimate import block_deviations
from tmmc_mpi._data.tally import ORDER_POWERS, Columns
from tmmc_mpi._record import Record


class Averages(NamedTuple):
    value: Floats  # by column and cell
    replicas: Floats  # by column, block and cell


def own_averages(columns: Columns) -> Array:
    """The places of the order parameter and the observables, without the mirror image."""
    return np.r_[:ORDER_POWERS, 2 * ORDER_POWERS : columns.averages]


def probe_averages(record: Record, wanted: Array) -> Averages:
    """Of these columns of the tally. A cell that no probe met is like its neighbours."""
    columns, tally, cells = record.columns, record.tally, record.estimate.cells
    kept = np.append(columns.probes, wanted)
    total = rows_of_estimate(record, tally.total[:, : columns.blocked])[:, kept]
    probed = total[:, 0] > 0
    value = np.zeros((len(wanted), len(cells)))
    if probed.any():
        for average, sums in zip(value, total[probed, 1:].T, strict=True):
            average[:] = np.interp(cells, cells[probed], sums / total[probed, 0])
    replicas = np.zeros((len(wanted), len(tally.blocks), len(cells)))
    for number, block in enumerate(tally.blocks):
        own = rows_of_estimate(record, block.sums)[:, kept]
        replicas[:, number] = block_deviations(total, own, 0, slice(1, None)).T
    return Averages(value, replicas)
