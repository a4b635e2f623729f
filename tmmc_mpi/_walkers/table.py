"""The walkers, and which of them a job gets."""

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._settings import values
from tmmc_mpi._settings.job import Job
from tmmc_mpi._walkers.interface import WalkerKind
from tmmc_mpi._walkers.ladder import Ladder
from tmmc_mpi._walkers.scalar import NFold, Single
from tmmc_mpi._walkers.vector import Vector

# The fastest first.
WALKERS: dict[str, type[WalkerKind]] = {"ladder": Ladder, "vector": Vector, "nfold": NFold, "single": Single}
_DEFAULTS = ("nfold", "single")


def choose_walker(job: Job, model: Hamiltonian) -> WalkerKind:
    names = (
        [values.parsed(f"--walker {job.walker}", values.one_of, job.walker, WALKERS)]
        if job.walker
        else _DEFAULTS
    )
    for name in names:
        kind = WALKERS[name](job, model)
        if not (obstacle := kind.obstacle()):
            return kind
    raise InputError(f"--walker {name} {obstacle}; leave out --walker")


def faster_walker(job: Job, model: Hamiltonian, used: str) -> str | None:
    """One that would have served this job better."""
    if used not in _DEFAULTS or job.algorithm != "0":
        return None
    fastest = next(name for name, kind in WALKERS.items() if not kind(job, model).obstacle())
    return None if fastest in _DEFAULTS else fastest
