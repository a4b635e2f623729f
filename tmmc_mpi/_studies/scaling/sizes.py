"""The runs of a scaling analysis: one model and one shape, at several sizes."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._report.analysis import Analysis
from tmmc_mpi._studies.families import family

FEWEST_SIZES = 4


class Run(NamedTuple):
    side: float
    dimension: int
    result: Analysis


def by_size(results: Iterable[tuple[Path, Analysis]], dimension: int | None) -> list[Run]:
    """A model that is not built in has no sides, so its `dimension` must be given."""
    runs = [_run(file, result, dimension) for file, result in results]
    if len({family(run.result._record) for run in runs}) > 1:
        raise InputError("These runs differ in more than their size. Give one model, lattice and shape.")
    if len({run.side for run in runs}) < len(runs):
        raise InputError("Two files have the same size. Pool them first with `tmmc merge`.")
    if len(runs) < FEWEST_SIZES:
        raise InputError(
            f"An extrapolation with an error needs at least {FEWEST_SIZES} sizes; give more files."
        )
    return sorted(runs, key=lambda run: run.side)


def _run(file: Path, result: Analysis, dimension: int | None) -> Run:
    job = result._record.job
    if job.model == "spin-glass":
        raise InputError(f"{file} holds one disordered sample; give runs of a pure model on a lattice.")
    if np.isnan(result.ln_dos_error).any():
        raise InputError(f"{file} has no error bars yet. Run it for longer, or leave it out.")
    if job.on_lattice:
        if dimension not in (None, len(job.sides)):
            raise InputError(
                f"The lattice of {file} has {len(job.sides)} dimension(s); leave out --dimension."
            )
        return Run(min(job.sides), len(job.sides), result)
    if not dimension:
        raise InputError(
            f"{file} does not say what lattice it is on. For a pure model add --dimension, such as "
            "--dimension 2; for a disordered sample use `tmmc average`."
        )
    return Run(result.sites ** (1 / dimension), dimension, result)
