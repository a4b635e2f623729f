"""What rank 0 tells the others before the first round. Apart, so that they need not import its libraries."""

from typing import NamedTuple

from tmmc_mpi._data.tally import Columns
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._settings.job import Job
from tmmc_mpi._stages.layout import Layout


class Setup(NamedTuple):
    job: Job
    model: Hamiltonian
    walker: str
    columns: Columns
    layout: Layout
    generation: int
