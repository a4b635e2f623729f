"""Whether a walker that is kept cold may stay in one of several valleys that all matter."""

import numpy as np

from tmmc_mpi._geometry.graphs import neighbours
from tmmc_mpi._models.hamiltonian import Hamiltonian, PairHamiltonian
from tmmc_mpi._settings.job import Job

_NEGLIGIBLE = 20.0  # an energy over the temperature


def has_valleys(job: Job, model: Hamiltonian) -> bool:
    """A known ground state is no safeguard: parts that are weakly joined, or not at all, reverse as wholes.

    Nor is a uniform lattice, where an unlike phase may have nearly the same energy, as Blume and Capel's
    vacancies do. Only a compact one of pairs is safe: its valleys are images of each other, or lie high.
    """
    if model.glassy or not isinstance(model, PairHamiltonian) or model.has_cheap_walls:
        return True
    hottest = max(job.temperature_range or job.temperatures or [np.inf])
    if 0 < 2 * np.abs(model.fields).sum() < _NEGLIGIBLE * model.boltzmann * hottest and not model.continuous:
        return True
    if job.on_lattice:
        return False
    regular = neighbours(model.sites, model.bonds).degree > 0
    return not (regular and np.ptp(np.abs(model.couplings)) == 0)
