"""What a finished batch hands back."""

from collections.abc import Mapping
from typing import NamedTuple

from tmmc_mpi._study import SampleRows


class Outcome(NamedTuple):
    rows: SampleRows
    means: list[str]  # the names along the last axis of rows.means
    quantities: list[str]  # and of rows.errors
    doubts: Mapping[str, str]  # the warnings of an ordinary run, by their codes
