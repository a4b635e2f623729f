"""--vary: one job for each combination of the values of some keys."""

import itertools
import math
import re
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._settings import values
from tmmc_mpi._settings.choices import MODELS
from tmmc_mpi._settings.job import Job, flag, make_job

MOST_JOBS = 10_000
_OF_ALL_JOBS = ("output", "overwrite", "quiet", "walltime", "checkpoint_every", "vary", "parameters")
# These describe a built-in model. To a function that makes a model they are names like any other.
_OF_BUILT_IN_MODELS = ("lattice", "boundary", "states", "coupling", "field", "crystal_field", "disorder")


class Varied(NamedTuple):
    label: str  # such as "size=8", which also names its file
    job: Job


def varied_jobs(settings: Mapping[str, Any]) -> list[Varied]:
    """In the order given, with the last key running fastest. The output is a folder for their files."""
    settings = {name.replace("-", "_"): value for name, value in settings.items() if value is not None}
    lists = _lists(settings.pop("vary"))
    if math.prod(map(len, lists.values())) > MOST_JOBS:
        raise InputError(f"The jobs of --vary are past the limit of {MOST_JOBS:,}; give fewer values.")
    jobs = [
        _job(settings, dict(zip(lists, each, strict=True))) for each in itertools.product(*lists.values())
    ]
    labels = [label.lower() for label, _ in jobs]  # as some file systems see them
    if len(set(labels)) < len(labels):
        raise InputError(f"--vary gives {max(labels, key=labels.count)} twice; give each value once.")
    return jobs


def _lists(given: Any) -> dict[str, list[Any]]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = given if isinstance(given, list | tuple) else [given]
        pairs = [str(text).partition("=")[::2] for text in texts]
    lists: dict[str, list[Any]] = {}
    for key, listed in pairs:
        name = str(key).strip().removeprefix("--").replace("-", "_")
        if not name.isidentifier() or not (found := _values(listed)):
            raise InputError(f"--vary {key}: expected KEY=LIST, such as size=8,16,32")
        if name in _OF_ALL_JOBS:
            raise InputError(f"--vary {key}: {flag(name)} holds for all the jobs, and cannot be varied")
        if name in lists:
            raise InputError(f"--vary names {key} twice; give all its values in one list")
        lists[name] = found
    if not lists:
        raise InputError("--vary is empty; give KEY=LIST, such as size=8,16,32")
    return lists


def _values(listed: Any) -> list[Any]:
    """Semicolons part values that have commas of their own."""
    if isinstance(listed, str):
        return [
            values.typed(word.strip()) for word in listed.split(";" if ";" in listed else ",") if word.strip()
        ]
    found = itertools.islice(listed, MOST_JOBS + 1) if isinstance(listed, Iterable) else [listed]
    return [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in found]


def _job(settings: dict[str, Any], varied: dict[str, Any]) -> Varied:
    label = ",".join(f"{name.replace('_', '-')}={_shown(value)}" for name, value in varied.items())
    model = varied.get("model", settings.get("model", MODELS[0]))
    own_model = not (isinstance(model, str) and values.word(model) in MODELS)
    known = set(Job.model_fields) - set(_OF_BUILT_IN_MODELS if own_model else ())
    own = settings | {name: value for name, value in varied.items() if name in known or not own_model}
    if own_model and (
        parameters := {name: value for name, value in varied.items() if name not in ("size", "model")}
    ):
        own["parameters"] = (
            values.parsed("--parameters", values.keywords, own.get("parameters", {})) | parameters
        )
    if settings.get("output"):
        own["output"] = Path(settings["output"], re.sub(r"[^\w=,.+-]", "_", label) + ".h5")
    job = make_job(own)
    if job.seed is not None and "seed" not in varied:
        # The jobs' errors are combined as independent, so each has a stream of its own, whatever the others.
        stream = np.random.SeedSequence(job.seed, spawn_key=(zlib.crc32(label.encode()),))
        job = job.model_copy(update={"seed": int(stream.generate_state(1, np.uint64)[0] >> 16)})
    return Varied(label, job)


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "x".join(map(_shown, value))
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if not isinstance(value, str | int | float | Path):
        raise InputError(
            f"--vary takes numbers and words, and not a {type(value).__name__}. To vary a model, "
            "make `model` a function of the varied key."
        )
    return str(value)
