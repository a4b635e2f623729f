"""The lowest configuration as a table, in the user's own names."""

import csv
import io

import numpy as np

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._record import Record
from tmmc_mpi._report.dataset import lowest_configuration


def configuration_csv(record: Record) -> str:
    """A row for each site, or entry of a state's first axis. Further axes become columns."""
    if (values := lowest_configuration(record)) is None:
        raise InputError(
            "This file holds no configuration: its run has not met one yet, or was made before they were "
            "kept. Extend the run with more --sweeps."
        )
    columns = ["_".join(map(str, ["value", *index])) for index in np.ndindex(values.shape[1:])]
    names = record.model.site_names or range(len(values))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")  # names may hold commas and quotes
    writer.writerow(["site", *columns])
    rows = values.reshape(len(values), -1).tolist()
    writer.writerows([name, *row] for name, row in zip(names, rows, strict=True))
    return text.getvalue()
