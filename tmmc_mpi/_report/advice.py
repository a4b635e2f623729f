"""Better ways to run a job, for one that is slow to start or has more ranks than it can use."""

from tmmc_mpi._models.valleys import has_valleys
from tmmc_mpi._plain import counted
from tmmc_mpi._record import EXPLORE, Record
from tmmc_mpi._report.status import useful_ranks
from tmmc_mpi._walkers.table import faster_walker

_LONG_STAGE_1 = 20.0  # seconds of each rank


def advice(record: Record) -> list[str]:
    """Sentences that cast no doubt on the result."""
    progress = record.progress
    if progress.phase == EXPLORE and progress.seconds.get(EXPLORE, 0.0) > _LONG_STAGE_1 * progress.ranks:
        return [] if record.job.stage1_sweeps else [f"Stage 1 is long. {_shorter_stage_1(record)}"]
    if ranks := useful_ranks(record):
        return [
            f"This job can use about {counted(ranks, 'rank')}. Every rank must bring its own walkers "
            f"to equilibrium, so on {progress.ranks} that was most of the work."
        ]
    return []


def _shorter_stage_1(record: Record) -> str:
    job, model = record.job, record.model
    if job.macrostate:
        return "A narrower --macrostate-range or a smaller system would shorten it."
    if not job.temperature_range:
        faster = faster_walker(job, model, record.walker.name)
        return (
            "It must reach the rarest energies. If you want only some temperatures, give --temperature-range"
            + (f"; for all energies, --walker {faster} is faster." if faster else ".")
        )
    if not (model.has_barriers or has_valleys(job, model)):
        return "Its length is set by the slowest temperature, and more ranks do not shorten it."
    return (
        "Replicas must pass between the coldest temperature and the hottest, and more ranks do not shorten "
        "that. Raise the low end of --temperature-range, or take a smaller system. If two phases have nearly "
        "one energy, give --macrostate with a quantity that tells them apart."
    )
