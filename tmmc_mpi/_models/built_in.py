"""The models that have a name."""

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._models.hamiltonian import MOST_SITES, Hamiltonian
from tmmc_mpi._models.ising import ising_model
from tmmc_mpi._models.lattices import count_sites, lattice_bonds
from tmmc_mpi._models.potts import potts_model
from tmmc_mpi._models.vector_spins import HeisenbergHamiltonian, XYHamiltonian, vector_model
from tmmc_mpi._settings.job import Job


def random_signs(count: int, seed: int) -> Floats:
    """A +-J sample. NumPy keeps a bit generator's raw stream the same in every release."""
    return np.where(np.random.PCG64(seed).random_raw(count) >> np.uint64(63), 1.0, -1.0)


def built_in_model(job: Job) -> Hamiltonian:
    size, sites = "x".join(map(str, job.sides)), count_sites(job.lattice_name, job.sides)
    if sites > MOST_SITES:
        raise InputError(f"--size {size} has {sites:,} sites, past the limit of {MOST_SITES:,}; reduce it")
    bonds = lattice_bonds(job.lattice_name, job.sides, job.periodic)
    coupling = job.coupling or 1.0
    shape = f"{'' if job.periodic else 'open '}{size} {job.lattice_name}"
    shape += "" if coupling == 1 else f", J = {coupling:g}"
    if job.model in ("xy", "heisenberg"):
        kind, name = (XYHamiltonian, "XY") if job.model == "xy" else (HeisenbergHamiltonian, "Heisenberg")
        return vector_model(
            kind, f"{name} model, {shape}", bonds, np.full(len(bonds), coupling), np.zeros(sites), job
        )
    if job.states:
        return potts_model(f"{job.states}-state Potts model, {shape}", sites, bonds, job.states, coupling)
    name, couplings = f"Ising model, {shape}", np.full(len(bonds), coupling)
    if job.model == "spin-glass":
        name = f"+-J spin glass, {shape}, sample {job.disorder_seed or 0}"
        couplings *= random_signs(len(bonds), job.disorder_seed or 0)
    return ising_model(name, bonds, couplings, np.zeros(sites), job)
