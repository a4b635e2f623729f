"""Averages over samples of quenched disorder: of ln Z and its derivatives, never of n(E)."""

import hashlib
import math
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._data.table import Table
from tmmc_mpi._record import Record
from tmmc_mpi._report.analysis import Analysis
from tmmc_mpi._studies.families import family

QUANTITIES = ("energy", "specific_heat", "free_energy", "entropy")
FEWEST_SAMPLES_TO_FIT = 8  # fewer would give a size a weight by luck


class Sample(NamedTuple):
    """What is kept of a run, so that thousands fit in memory."""

    ground_energy: float  # per site
    thermodynamics: Table


class Limit(NamedTuple):
    energy: float
    error: float
    misfit: float  # chi^2 per degree of freedom


def samples_by_sites(
    results: Iterable[tuple[Path, Analysis]], temperatures: str | None
) -> dict[int, list[Sample]]:
    """Distinct, finished samples of one ensemble."""
    samples: dict[int, list[Sample]] = {}
    ensembles: dict[Hashable, Path] = {}
    seen: dict[Hashable, Path] = {}
    for file, result in results:
        _check(file, result._record)
        ensembles.setdefault(family(result._record), file)
        if len(ensembles) > 1:
            first, _ = ensembles.values()
            raise InputError(f"{file} differs from {first} in model, lattice or shape. Give one ensemble.")
        if (identity := _identity(result._record)) in seen:
            raise InputError(
                f"{seen[identity]} and {file} are one sample. Pool them first with `tmmc merge`."
            )
        seen[identity] = file
        table = result.thermodynamics(temperatures) if temperatures else Table()
        kept = Table({name: table[name] for name in ("temperature", *QUANTITIES) if name in table})
        samples.setdefault(result.sites, []).append(Sample(result.lowest_energy / result.sites, kept))
    for sites, group in samples.items():
        if len(group) < 2:
            raise InputError(f"There is one sample of {sites} sites, and an error needs two. Run more.")
    return dict(sorted(samples.items()))


def _check(file: Path, record: Record) -> None:
    job = record.job
    if job.on_lattice and job.model != "spin-glass":
        raise InputError(
            f"{file} has no disorder. Give runs of --model spin-glass, of --couplings or of your own model."
        )
    if record.status != "finished":
        raise InputError(
            f"{file} is {record.status}. Finish it: leaving out the hard samples would bias the average."
        )
    if job.energy_range and math.isfinite(job.energy_range[0]):
        raise InputError(f"{file} stops short of the ground state. Run it without a lower end of the range.")


def _identity(record: Record) -> Hashable:
    if record.job.on_lattice:  # two draws are two samples, even if they happen to be equal
        return record.job.sides, record.job.disorder_seed or 0
    digest = hashlib.sha256()
    for array in record.model.definition():
        digest.update(np.ascontiguousarray(array + 0.0, "<f8").data)
    return digest.digest()


def _mean_and_error(values: ArrayLike) -> tuple[Floats, Floats]:
    """The scatter of the samples includes each run's own noise."""
    array = np.asarray(values)
    with np.errstate(invalid="ignore"):  # the free energy at infinite temperature
        return array.mean(axis=0), array.std(axis=0, ddof=1) / math.sqrt(len(array))


def mean_thermodynamics(group: list[Sample]) -> Table:
    """NaN wherever a sample has no value."""
    temperature = group[0].thermodynamics.temperature
    table = Table(temperature=temperature)
    for name in QUANTITIES:
        curves = [sample.thermodynamics.get(name, np.nan * temperature) for sample in group]
        table[name], table[f"{name}_error"] = _mean_and_error(curves)
    return table


def mean_ground_energy(group: list[Sample]) -> tuple[float, float]:
    mean, error = _mean_and_error([sample.ground_energy for sample in group])
    return float(mean), float(error)


def ground_energy_limit(samples: dict[int, list[Sample]], exponent: float) -> Limit | None:
    """By a line in N^-exponent. None without three sizes, since nothing would then test the fit."""
    points = [
        (sites**-exponent, *mean_ground_energy(group))
        for sites, group in samples.items()
        if len(group) >= FEWEST_SAMPLES_TO_FIT
    ]
    if len(points := [point for point in points if point[2] > 1e-12]) < 3:
        return None
    x, y, errors = np.array(points).T
    line, covariance = np.polyfit(x, y, 1, w=1 / errors, cov="unscaled")
    misfit = np.square((np.polyval(line, x) - y) / errors).sum() / (len(x) - 2)
    return Limit(line[1], math.sqrt(covariance[1, 1] * max(1, misfit)), misfit)
