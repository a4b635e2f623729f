"""Which walker suits which model. Importing this does not load Numba."""

import numpy as np

from .._errors import InputError
from .._job import Job
from .._models.model import Model
from .._tally import Columns
from .walker import Walker

_MOST_LANE_REACH = 6


def walker_name(job: Job, model: Model) -> str:
    name = job.walker or ("single" if model.spectrum.binned else "nfold")
    if obstacle := _obstacle(name, job, model):
        raise InputError(f"--walker {name} {obstacle}; leave out --walker")
    return name


def faster_walker(job: Job, model: Model) -> str | None:
    """One that would have served this job better."""
    if job.walker not in (None, "nfold", "single") or job.algorithm != "0" or job.joint:
        return None
    plain = not (job.start_from or job.energy_range)
    return next((name for name in ["ladder"] * plain + ["vector"] if not _obstacle(name, job, model)), None)


def _obstacle(name: str, job: Job, model: Model) -> str | None:
    if name != "single" and model.spectrum.binned:
        return "needs exact levels, and these energies are binned"
    if name == "vector" and model.spectrum.reach > _MOST_LANE_REACH:
        return f"allows a move to cross {_MOST_LANE_REACH} levels, and these cross {model.spectrum.reach}"
    if name == "ladder" and (job.couplings or model.states != 2):
        return "is for two-state models on the built-in lattices"
    return None


def make_walker(
    job: Job, model: Model, columns: Columns, seed: np.random.SeedSequence, groups: int
) -> Walker:
    if job.walker == "ladder":
        from .ladder import LadderWalker

        return LadderWalker(model, columns, seed, groups)
    if job.walker == "vector":
        from .vector import VectorWalker

        return VectorWalker(model, columns, seed, groups)
    from .scalar import CanonicalWalker, ScalarWalker

    single = job.walker == "single"
    if job.temperatures:
        return CanonicalWalker(
            model, columns, seed, single, len(job.temperatures), job.algorithm == "glauber"
        )
    return ScalarWalker(model, columns, seed, single)
