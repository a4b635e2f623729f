"""An Ising model from the couplings that a user gives."""

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._models.hamiltonian import MOST_SITES, Hamiltonian
from tmmc_mpi._models.ising import ising_model
from tmmc_mpi._models.readers.coupling_file import read_couplings
from tmmc_mpi._settings.job import Job

MOST_BONDS = 20_000_000


def model_from_couplings(job: Job) -> Hamiltonian:
    if not job.sign:
        raise InputError(
            "--couplings needs --sign, because files disagree: plus means E = +sum w s s + sum h s, "
            "minus means E = -sum w s s - sum h s"
        )
    read = read_couplings(job.couplings, MOST_SITES, MOST_BONDS)
    if not read.weights.any() and not read.fields.any():
        raise InputError(f"every coupling and field in {job.couplings} is zero; check its third column")
    sign = -1.0 if job.sign == "plus" else 1.0
    coupled = read.weights != 0
    name = f"Ising model {job.couplings.name} ({read.describe()})"
    couplings, fields = sign * read.weights[coupled], sign * read.fields
    return ising_model(name, read.bonds[coupled], couplings, fields, job)
