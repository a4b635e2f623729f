"""The lowest configuration as a table, in the user's own names."""

import re
from typing import Any

import numpy as np

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._record import Record
from tmmc_mpi._report.dataset import lowest_configuration

_FORMULA = re.compile(r"\s*[-+=@]|[\t\r]")
_PLAIN_SIGNS = re.compile(r"[-+]?[\d.]*")  # such as spins named + and -


def configuration_csv(record: Record) -> str:
    """A row for each site, or entry of a state's first axis. Further axes become columns."""
    if (values := lowest_configuration(record)) is None:
        raise InputError(
            "This file holds no configuration: its run has not met one yet, or was made before they were "
            "kept. Extend the run with more --sweeps."
        )
    columns = ["_".join(map(str, ["value", *index])) for index in np.ndindex(values.shape[1:])]
    names = record.model.site_names or range(len(values))
    rows = values.reshape(len(values), -1).tolist()
    lines: list[list[Any]] = [
        ["site", *columns],
        *([name, *row] for name, row in zip(names, rows, strict=True)),
    ]
    return "".join(",".join(map(_cell, line)) + "\n" for line in lines)


def _cell(value: Any) -> str:
    """A cell quoted by RFC 4180. A name that a spreadsheet would run as a formula gets an apostrophe."""
    text = str(value)
    if isinstance(value, str) and _FORMULA.match(text) and not _PLAIN_SIGNS.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,"\r\n]', text) else text
