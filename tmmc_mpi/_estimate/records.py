"""A run's result as it stands: which stage it comes from, and whether it can be trusted."""

from dataclasses import replace

import numpy as np

from .._record import CROSSINGS, Record
from .estimate import FEWEST_BLOCKS, Estimate
from .solve import solve

TRUSTED_BLOCKS = 16
TRUSTED_CROSSINGS = 16  # of every window
_LARGEST_CLOSURE = 5.0
_SLOW_RATES = ("3", "4", "9", "11")


def estimate_from(record: Record, stage: int) -> Estimate:
    tally = record.stage2 if stage == 2 else record.stage1
    estimate = solve(record.model.spectrum, record.columns, tally, record.job.estimator)
    complete = np.isin(np.flatnonzero(record.progress.seen), estimate.cells).all()
    return replace(estimate, covered=estimate.covered and bool(complete))


def is_trusted(record: Record, estimate: Estimate) -> bool:
    long_enough = record.job.canonical or record.progress.counters[:, CROSSINGS].min() >= TRUSTED_CROSSINGS
    return (
        (estimate.covered or record.job.canonical)
        and len(estimate.replicas) >= TRUSTED_BLOCKS
        and long_enough
    )


def conclude(record: Record, status: str) -> None:
    """Bring the result up to date. A run that is `finished` may turn out to be incomplete."""
    progress = record.progress
    if progress.moves:
        record.estimate = estimate_from(record, 2)
        # Until stage 2 has caught up, stage 1 gives the more useful result.
        caught_up = record.estimate.covered or progress.moves >= progress.stage1_moves
        if caught_up or status == "finished":
            record.result_stage = 2
            record.stage1.blocks.clear()
    if record.result_stage == 1:
        record.estimate = estimate_from(record, 1)
    covered = record.estimate.covered or (record.job.canonical and len(record.estimate.cells) > 0)
    record.status = "incomplete" if status == "finished" and not covered else status
    record.warnings = find_warnings(record)


def setup_warnings(record: Record) -> list[str]:
    """Those that are known before the first move."""
    job, model = record.job, record.model
    warnings = []
    if job.algorithm in _SLOW_RATES:
        warnings.append(
            f"Rate {job.algorithm} converges slowly or not at all, as the paper found. Use it for study only."
        )
    spectrum = model.spectrum
    if spectrum.last < min(spectrum.hot_level, spectrum.levels - 1) and (
        model.glassy or model.kind == "potts"
    ):
        warnings.append(
            "The range stops below the high-temperature levels, so a barrier may shut a walker in one "
            "valley, which the error bars would not show. Compare several seeds, or raise the top of "
            "--energy-range."
        )
    return warnings


def find_warnings(record: Record) -> list[str]:
    estimate, job = record.estimate, record.job
    warnings = setup_warnings(record)
    if not len(estimate.cells):
        cure = (
            "Check that states exist in --energy-range, or run longer" if job.energy_range else "Run longer"
        )
        return [*warnings, f"There is no result yet: no two levels have been connected. {cure}."]
    if not estimate.covered and not job.canonical:
        warnings.append(_not_covered(record))
    crossings = record.progress.counters[:, CROSSINGS].min()
    if len(estimate.replicas) < FEWEST_BLOCKS:
        warnings.append("There are too few blocks for error bars. Raise --sweeps.")
    elif not is_trusted(record, replace(estimate, covered=True)):
        what = "relaxation times" if job.walker == "ladder" and not record.model.glassy else "crossings"
        warnings.append(
            "The error bars may be too small: the blocks are too short. The slowest window has had "
            f"{crossings:.0f} {what} in {len(estimate.replicas)} blocks, and {TRUSTED_CROSSINGS} are "
            "needed. Raise --sweeps."
        )
    if abs(estimate.closure) > _LARGEST_CLOSURE:
        warnings.append(
            f"The ground-state count and the total number of states disagree by {abs(estimate.closure):.0f} "
            "standard errors, so the result is biased or its errors are too small. Run stage 2 for longer."
        )
    if record.result_stage == 1:
        warnings.append(
            "This result is from stage 1, whose changing rates bias it by more than its errors show on large "
            "lattices. Run stage 2 for numbers to publish."
        )
    return warnings


def _not_covered(record: Record) -> str:
    spectrum = record.model.spectrum
    low, high = spectrum.energy(record.estimate.cells[[0, -1]] // spectrum.width)
    cause = "The ladder leaves gaps" if record.job.walker == "ladder" else "The range is not covered"
    cure = "Raise --sweeps, or use --walker vector" if record.job.walker == "ladder" else "Raise --sweeps"
    if record.job.stage1_sweeps:
        cure += ", or start afresh without --stage1-sweeps"
    return (
        f"{cause}: the result has {len(np.unique(record.estimate.cells // spectrum.width))} levels from "
        f"E = {low:.10g} to {high:.10g}, and others are known to exist. {cure}."
    )
