"""From a job to its model."""

from dataclasses import replace

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._models.ising import ising_model
from tmmc_mpi._models.lattices import count_sites, lattice_bonds
from tmmc_mpi._models.potts import potts_model
from tmmc_mpi._models.readers.coupling_file import read_couplings
from tmmc_mpi._models.vector_spins import xy_model
from tmmc_mpi._settings.job import CANONICAL, Job

MOST_SITES = 2**20
MOST_BONDS = 20_000_000


def build_model(job: Job) -> Hamiltonian:
    model = _from_file(job) if job.couplings else _on_lattice(job)
    spectrum = model.spectrum
    if job.energy_range:
        spectrum = spectrum.restricted(*job.energy_range)
    if not job.both_halves and job.algorithm not in CANONICAL:
        spectrum = spectrum.halved()
    return replace(model, spectrum=spectrum)


def random_signs(count: int, seed: int) -> Floats:
    """A +-J sample. NumPy keeps a bit generator's raw stream the same in every release."""
    return np.where(np.random.PCG64(seed).random_raw(count) >> np.uint64(63), 1.0, -1.0)


def _from_file(job: Job) -> Hamiltonian:
    assert job.couplings
    read = read_couplings(job.couplings, MOST_SITES, MOST_BONDS)
    if not read.weights.any() and not read.fields.any():
        raise InputError(f"every coupling and field in {job.couplings} is zero; check its third column")
    sign = -1.0 if job.sign == "plus" else 1.0
    coupled = read.weights != 0
    name = f"Ising model {job.couplings.name} ({read.describe()})"
    couplings, fields = sign * read.weights[coupled], sign * read.fields
    return ising_model(name, read.bonds[coupled], couplings, fields, job.bin_width, job.joint)


def _on_lattice(job: Job) -> Hamiltonian:
    size, sites = "x".join(map(str, job.sides)), count_sites(job.lattice_name, job.sides)
    if sites > MOST_SITES:
        raise InputError(f"--size {size} has {sites:,} sites, past the limit of {MOST_SITES:,}; reduce it")
    bonds = lattice_bonds(job.lattice_name, job.sides, job.periodic)
    coupling = job.coupling or 1.0
    shape = f"{'' if job.periodic else 'open '}{size} {job.lattice_name}"
    shape += "" if coupling == 1 else f", J = {coupling:g}"
    if job.model == "xy":
        return xy_model(f"XY model, {shape}", sites, bonds, coupling, job.bin_width)
    if job.states:
        return potts_model(f"{job.states}-state Potts model, {shape}", sites, bonds, job.states, coupling)
    name, couplings = f"Ising model, {shape}", np.full(len(bonds), coupling)
    if job.model == "spin-glass":
        name = f"+-J spin glass, {shape}, sample {job.disorder_seed or 0}"
        couplings *= random_signs(len(bonds), job.disorder_seed or 0)
    return ising_model(name, bonds, couplings, np.zeros(sites), job.bin_width, job.joint)
