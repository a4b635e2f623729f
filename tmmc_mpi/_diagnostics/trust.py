"""Whether a result and its error bars can be trusted, and what to tell the user if not."""

import numpy as np

from tmmc_mpi._data.estimate import FEWEST_BLOCKS, Estimate
from tmmc_mpi._data.notice import Notice
from tmmc_mpi._diagnostics.memory import chance_of_blocks
from tmmc_mpi._estimate.slowness import slowness_of_blocks
from tmmc_mpi._models.hamiltonian import Hamiltonian, PairHamiltonian
from tmmc_mpi._models.valleys import has_valleys
from tmmc_mpi._record import CROSSINGS, Record
from tmmc_mpi._settings.job import Job

TRUSTED_BLOCKS = 16
TRUSTED_CROSSINGS = 16  # of every window
TRUSTED_ARRIVALS = 8  # at the lowest level of a frustrated model
_LARGEST_VARIANCE_RATIO = 0.15  # of a canonical run's block energies to the energy itself
_LARGEST_SLOWNESS = 0.12  # the same, for replicas that exchange
# A run that has barely enough crossings is suspected sooner than one with so many times those.
_LEAST_CHANCE_IF_SHORT, _LEAST_CHANCE, _AMPLY = 3e-3, 2e-4, 8
_LARGEST_CLOSURE = 5.0
_SLOW_RATES = ("3", "4", "9", "11")


def is_trusted(record: Record, estimate: Estimate) -> bool:
    return (estimate.covered or record.job.canonical) and not _doubt_about_blocks(record, estimate)


def lowest_level_arrivals(record: Record) -> int:
    """The descents from infinite temperature that reached the lowest level found."""
    return arrivals_at(record, record.lowest_level_seen) if record.progress.seen.any() else 0


def arrivals_at(record: Record, level: int) -> int:
    progress, spectrum = record.progress, record.model.spectrum
    arrivals = progress.arrivals[level * spectrum.width : (level + 1) * spectrum.width].sum()
    # No descent starts if the level is itself hot, or if a gap in the spectrum keeps the walkers from the hot
    # levels. Each round trip is then a fresh visit.
    in_gap = spectrum.half and not progress.seen[spectrum.hot_level :].any() and len(progress.counters) == 1
    if level >= spectrum.hot_level or (in_gap and record.walker.walks_in_energy):
        arrivals = progress.counters[:, CROSSINGS].min() / 2
    return max(1, int(arrivals))


def searches_for_lowest_level(record: Record) -> bool:
    """Not if the lowest level is itself typical of infinite temperature: there is then no descent to it."""
    model, spectrum = record.model, record.model.spectrum
    frustrated = model.glassy and spectrum.first == 0 and not model.continuous
    return frustrated and bool(record.lowest_level_seen < spectrum.hot_level)


def _doubt_about_blocks(record: Record, estimate: Estimate) -> str | None:
    if len(estimate.jackknife) < TRUSTED_BLOCKS:
        return f"there are {len(estimate.jackknife)} of them, and {TRUSTED_BLOCKS} are needed"
    if record.job.canonical:
        slow = _block_variance_ratio(record) > _LARGEST_VARIANCE_RATIO
        return "the energy stays correlated for much of a block" if slow else None
    crossings, needed = record.progress.counters[:, CROSSINGS].min(), _crossings_needed(record)
    if crossings < needed:
        return (
            f"the slowest window has had {crossings:.0f} {record.walker.crossings}, and {needed} are needed"
        )
    if (ratio := slowness_of_blocks(record)) > _LARGEST_SLOWNESS:
        return (
            f"the energy stays correlated for {ratio:.0%} of a block, and {_LARGEST_SLOWNESS:.0%} is the most"
        )
    if chance_of_blocks(record) < (_LEAST_CHANCE if crossings > _AMPLY * needed else _LEAST_CHANCE_IF_SHORT):
        return "each resembles the one before it, as when the replicas seldom change their phase or valley"
    # A walker can cross a cold window again and again without leaving one valley.
    wanted = searches_for_lowest_level(record) and not record.job.temperature_range
    if wanted and (arrivals := lowest_level_arrivals(record)) < TRUSTED_ARRIVALS:
        return f"the lowest level needs {TRUSTED_ARRIVALS} independent descents, and has had {arrivals}"
    return None


def _crossings_needed(record: Record) -> int:
    """Many short walks share one bias from their start, so the need grows with the number of walkers."""
    per_rank = record.walker.crossings_per_rank
    return max(TRUSTED_CROSSINGS, per_rank * (record.progress.ranks // len(record.progress.counters)))


def _block_variance_ratio(record: Record) -> float:
    """At the slowest temperature: twice the correlation time over a block's length."""
    columns = slice(record.columns.histogram, record.columns.histogram + len(record.job.temperatures or ()))
    histograms = np.array([block.sums[:, columns] for block in record.stage2.blocks or record.stage1.blocks])
    histograms /= np.maximum(histograms.sum(axis=1, keepdims=True), 1e-300)
    level = np.arange(histograms.shape[1])
    means = level @ histograms
    variance = (level**2 @ histograms).mean(axis=0) - means.mean(axis=0) ** 2
    return float((means.var(axis=0) / (variance + 0.05)).max())


def setup_notices(record: Record) -> list[Notice]:
    """Those that are known before the first move."""
    job, model = record.job, record.model
    notices = [Notice("model", text) for text in model.caveats]
    if job.algorithm in _SLOW_RATES:
        notices.append(
            Notice(
                "slow-rate",
                f"Rate {job.algorithm} converges slowly or not at all, as the paper found. "
                "Use it for study only.",
            )
        )
    spectrum = model.spectrum
    if job.temperatures and _may_freeze(job, model, min(job.temperatures)):
        notices.append(
            Notice(
                "cold-valley",
                "At temperatures this low a walker may stay in one valley, which the error bars would not "
                "show. Compare several seeds, or use --temperature-range in place of --algorithm and "
                "--temperatures.",
            )
        )
    stops_low = spectrum.last < min(spectrum.hot_level, spectrum.levels - 1)
    if stops_low and (model.has_barriers or has_valleys(job, model)):
        notices.append(
            Notice(
                "range-valley",
                "The range stops below the high-temperature levels, so a barrier may shut a walker in one "
                "valley, which the error bars would not show. Compare several seeds, or raise the top of "
                "--energy-range.",
            )
        )
    return notices


def _may_freeze(job: Job, model: Hamiltonian, temperature: float) -> bool:
    """At a quarter of the largest move, a glass is near its transition and a strong bond seldom breaks."""
    cold = 4 * model.boltzmann * temperature < model.spectrum.reach * model.spectrum.step
    return cold and (model.glassy or isinstance(model, PairHamiltonian)) and has_valleys(job, model)


def find_notices(record: Record) -> list[Notice]:
    estimate, job = record.estimate, record.job
    notices = setup_notices(record)
    if not len(estimate.cells):
        cure = (
            "Check that states exist in --energy-range, or run longer" if job.energy_range else "Run longer"
        )
        return [
            *notices,
            Notice("no-result", f"There is no result yet: no two levels have been connected. {cure}."),
        ]
    if not estimate.covered and not job.canonical:
        notices.append(Notice("not-covered", _not_covered(record)))
    if estimate.estimator == "wang-landau":
        notices.append(
            Notice(
                "no-errors",
                "Wang and Landau's estimate has no error bars. For those, run stage 2 with --sweeps.",
            )
        )
    elif len(estimate.jackknife) < FEWEST_BLOCKS:
        notices.append(Notice("no-errors", "There are too few blocks for error bars. Raise --sweeps."))
    elif doubt := _doubt_about_blocks(record, estimate):
        notices.append(
            Notice(
                "short-blocks",
                f"The error bars may be too small: the blocks are too short ({doubt}). Raise --sweeps.",
            )
        )
    if _total_is_unused(record):
        notices.append(
            Notice(
                "total-unused",
                "ln_total is not used, and ln n is only relative, because moves lead to many states outside "
                "the model's energy_range. Widen it, or leave out ln_total.",
            )
        )
    if abs(estimate.closure) > _LARGEST_CLOSURE:
        notices.append(
            Notice(
                "closure",
                f"The ground-state count and the total number of states disagree by "
                f"{abs(estimate.closure):.0f} standard errors, so the result is biased or its errors are too "
                "small. Run stage 2 for longer.",
            )
        )
    if record.result_stage == 1:
        notices.append(
            Notice(
                "stage-1",
                "This result is from stage 1, whose changing rates bias it by more than its errors show on "
                "large lattices. Run stage 2 for numbers to publish.",
            )
        )
    return notices


def _total_is_unused(record: Record) -> bool:
    """Of a model that has a range of its own."""
    job, spectrum, estimate = record.job, record.model.spectrum, record.estimate
    own_range = not (spectrum.whole or job.energy_range or job.canonical)
    relative = estimate.covered and estimate.normalization == "relative"
    return own_range and relative and spectrum.ln_total is not None


def _not_covered(record: Record) -> str:
    spectrum = record.model.spectrum
    low, high = spectrum.energy(record.estimate.cells[[0, -1]] // spectrum.width)
    cause, cure = record.walker.gaps
    if record.job.stage1_sweeps:
        cure += ", or start afresh without --stage1-sweeps"
    return (
        f"{cause}: the result has {len(np.unique(record.estimate.cells // spectrum.width))} levels from "
        f"E = {low:.10g} to {high:.10g}, and others are known to exist. {cure}."
    )
