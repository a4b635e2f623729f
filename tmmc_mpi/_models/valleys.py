"""Whether a walker that is kept cold may stay in one of several valleys that all matter."""

import numpy as np

from tmmc_mpi._models.graphs import neighbours, satisfying_spins
from tmmc_mpi._models.hamiltonian import Hamiltonian, PairHamiltonian
from tmmc_mpi._settings.job import Job

_NEGLIGIBLE = 20.0  # an energy over the temperature


def has_valleys(job: Job, model: Hamiltonian) -> bool:
    """A known ground state is no safeguard: parts that are weakly joined, or not at all, reverse as wholes.

    Only a uniform lattice is safe, whose valleys are images of each other, or lie high in a field.
    """
    if model.glassy:
        return True
    if not isinstance(model, PairHamiltonian):
        return not job.on_lattice
    hottest = max(job.temperature_range or job.temperatures or [np.inf])
    if 0 < 2 * np.abs(model.fields).sum() < _NEGLIGIBLE * model.boltzmann * hottest and not model.continuous:
        return True
    if job.on_lattice:
        return False
    _, clusters = satisfying_spins(model.sites, model.bonds, np.ones(len(model.bonds), bool)) or (None, 0)
    regular = neighbours(model.sites, model.bonds).degree > 0
    return not (regular and clusters == 1 and np.ptp(np.abs(model.couplings)) == 0)
