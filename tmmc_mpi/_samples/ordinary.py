"""A sample of any model, by an ordinary run of its own, of which only the thermal means are kept."""

import io
import math
import time
from contextlib import redirect_stderr
from typing import Any

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._data.table import Table
from tmmc_mpi._mpi.signals import StopSignals
from tmmc_mpi._record import Record
from tmmc_mpi._report.analysis import Analysis
from tmmc_mpi._run.loop import run_job
from tmmc_mpi._samples.ensemble import Ensemble
from tmmc_mpi._samples.outcome import Outcome
from tmmc_mpi._settings.job import Job
from tmmc_mpi._studies.samples.quantities import table_columns
from tmmc_mpi._study import (
    ENERGY_VARIANCE,
    ORDER_FOURTH,
    ORDER_SQUARED,
    ORDER_VARIANCE,
    WATCHED,
    Batch,
    SampleRows,
    StudyDesign,
)

_FORMED_LATER = ("temperature", "specific_heat", "free_energy", "susceptibility", "binder_cumulant")


class OrdinaryRun:
    """It cannot pause. One that is stopped begins again when the study is resumed."""

    def __init__(
        self,
        job: Job,
        design: StudyDesign,
        ensemble: Ensemble,
        batch: Batch,
        alone: Any,
        signals: StopSignals,
    ) -> None:
        self.batch, self.sweeps = batch, 0.0
        self._design, self._alone, self._signals = design, alone, signals
        self._sample = int(batch.samples[0])
        stream = np.random.SeedSequence(job.seed, spawn_key=(batch.attempt, self._sample))
        settings = {
            "seed": int(stream.generate_state(1, np.uint64)[0] >> 16),
            "target_error": job.target_error,
        }
        self._job = ensemble.job_of(self._sample).model_copy(
            update=settings | {"output": None, "walltime": None, "quiet": True}
        )

    def advance(self, until: float) -> Outcome | None:
        try:
            with redirect_stderr(io.StringIO()):  # the samples' warnings are told together
                status, record = run_job(self._job, self._alone, time.monotonic(), self._signals)
        except InputError as error:
            raise InputError(f"Sample {self._sample}: {error}") from None
        assert record
        self.sweeps += record.sweeps(record.progress.all_moves)
        return None if status == "stopped" else self._outcome(record)

    def _outcome(self, record: Record) -> Outcome:
        result, design, job = Analysis(record), self._design, self._job
        with np.errstate(divide="ignore"):
            temperatures = 1 / (design.boltzmann * design.betas)
        try:
            table = result.thermodynamics(temperatures)
        except InputError as error:
            raise InputError(f"Sample {self._sample}: {error}") from None
        if math.isinf(design.temperature_range[1]):  # every sample must have the same columns
            table.setdefault("entropy", np.full(len(temperatures), np.nan))
        else:
            table.pop("entropy", None)
        means = _linear_means(table, design.betas, result.sites)
        quantities = list(table_columns(means, design.betas, design))
        errors = [table.get(f"{name}_error", np.nan * design.betas) for name in quantities]
        doubts = {each.code: each.text for each in result._notices if each.casts_doubt(job.temperature_range)}
        rows = SampleRows(
            sample=self.batch.samples,
            # A run that ends before its limit has met its target, and would end there again.
            sweeps=np.array([result.sweeps_done if job.target_error else job.sweep_limit]),
            target_met=np.array(
                [job.target_error if result.sweeps_done < job.sweep_limit and job.target_error else np.inf]
            ),
            settled=np.array([not doubts], np.uint8),
            lowest_energy=np.array([result.lowest_energy / result.sites]),
            means=np.stack(list(means.values()), axis=-1)[None],
            errors=np.stack(errors, axis=-1)[None].astype(np.float32),
            stretches=np.zeros((1, 0, len(temperatures), len(WATCHED))),
            histogram=np.zeros((1, len(temperatures), 0), np.float16),
        )
        return Outcome(rows, list(means), quantities, doubts)


def _linear_means(table: Table, betas: Floats, sites: int) -> dict[str, Floats]:
    """Undo the ratios in a table, so that they can be taken of the averages over samples.

    A run's variance falls short by the square of its mean's error, which is put back.
    """

    def lost(name: str) -> Floats:
        return sites * np.nan_to_num(table[f"{name}_error"]) ** 2

    means = {name: table[name] for name in table if name not in _FORMED_LATER and not name.endswith("_error")}
    for name in [name for name in means if f"{name}_fluctuation" in means]:
        means[f"{name}_fluctuation"] = means[f"{name}_fluctuation"] + lost(name)
    means[ENERGY_VARIANCE] = table.specific_heat / betas**2 + lost("energy")
    if "susceptibility" in table:
        variance = table.susceptibility / betas
        means[ORDER_VARIANCE] = variance + lost("magnetization")
        means[ORDER_SQUARED] = variance / sites + table.magnetization**2
        means[ORDER_FOURTH] = 3 * (1 - table.binder_cumulant) * means[ORDER_SQUARED] ** 2
    return means
