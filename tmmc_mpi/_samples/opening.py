"""Rank 0's work before a study's first move: make a new study, or take up the one in the output."""

import secrets
from dataclasses import replace

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._run.resume import FRESH_START, refuse_changed_settings
from tmmc_mpi._samples.design import OF_ORDINARY_RUNS, design_study, fingerprint, refuse_contradictions
from tmmc_mpi._samples.source import SampleSource
from tmmc_mpi._settings.job import Job
from tmmc_mpi._storage.study_file import read_study
from tmmc_mpi._study import Study, StudyDesign

DEFAULT_TARGET = 0.1  # a hundred independent measurements: the scatter between samples is then far larger
MOST_BYTES = 8 * 2**30
_FIXED_SETTINGS = ("temperature_range", "measure", *OF_ORDINARY_RUNS)


def open_study(job: Job, source: SampleSource) -> Study:
    refuse_contradictions(job)
    if job.sweeps is None and not job.target_error:
        job = job.model_copy(update={"target_error": DEFAULT_TARGET})
    if job.output and not job.overwrite and job.output.exists():
        try:
            study = read_study(job.output)
        except InputError as error:
            raise InputError(f"{error} {FRESH_START}") from None
        study = _resumed(job, source, study)
    else:
        seed = secrets.randbits(48) if job.seed is None else job.seed
        study = Study(
            job=job.without_objects().model_copy(update={"seed": seed}), design=design_study(job, source)
        )
    _check_size(job, study.design)
    return study


def _resumed(job: Job, source: SampleSource, study: Study) -> Study:
    old, path = study.job, job.output
    if study.merged:
        raise InputError(f"{path} is a merge of several studies, and cannot be continued. {FRESH_START}")
    if (old.disorder_seed or 0) != (job.disorder_seed or 0):
        raise InputError(
            f"{path} begins at --disorder-seed {old.disorder_seed or 0}; keep to that, and raise "
            f"--samples to add more. {FRESH_START}"
        )
    if study.design.fingerprint != fingerprint(source.first):
        raise InputError(f"{path} holds samples of another model: {study.design.name}. {FRESH_START}")
    walker = job.walker not in (None, "auto") or old.walker not in (None, "auto")
    names = [*_FIXED_SETTINGS, *["seed"] * (job.seed is not None), *["walker"] * walker]
    refuse_changed_settings(path, *({name: getattr(each, name) for name in names} for each in (old, job)))
    # A batch that is under way has its length from the old settings.
    alike = (job.sweep_limit, job.target_error) == (old.sweep_limit, old.target_error)
    kept = {"seed": old.seed, "samples": max(job.samples or 0, old.samples or 0)}
    return replace(
        study, job=job.without_objects().model_copy(update=kept), waiting=study.waiting if alike else []
    )


def _check_size(job: Job, design: StudyDesign) -> None:
    each = len(design.betas) * (200 + 2 * (design.overlap_bins.max(initial=0) + 1))
    if each * (job.samples or 1) > MOST_BYTES:
        raise InputError(
            f"{job.samples:,} samples of {each / 1e3:.1f} kB pass the limit of {MOST_BYTES // 2**30} GiB "
            f"for one study; lower --samples to {MOST_BYTES // each:,}"
        )
