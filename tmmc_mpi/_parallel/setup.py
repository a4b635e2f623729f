"""What rank 0 tells the others before the first round. Apart, so that they need not import its libraries."""

from typing import NamedTuple

from .._job import Job
from .._models.model import Model
from .._tally import Columns
from .layout import Layout


class Setup(NamedTuple):
    job: Job
    model: Model
    columns: Columns
    layout: Layout
    generation: int
    saved: list[str]  # the parts of the walkers' states that rank 0 will hand out
