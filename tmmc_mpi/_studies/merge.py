"""Independent runs of one model, pooled into one record."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._data.spectrum import Spectrum
from tmmc_mpi._data.tally import MOST_BLOCKS, Block, Columns, Tally, common_columns, in_columns, join
from tmmc_mpi._diagnostics.conclusion import conclude
from tmmc_mpi._diagnostics.trust import TRUSTED_CROSSINGS
from tmmc_mpi._estimate.symmetry import fold
from tmmc_mpi._record import CROSSINGS, MEASURE, Progress, Record
from tmmc_mpi._studies.balance import balanced

_BLOCKS = 256  # about as many as a merge keeps
_FEWEST_BLOCKS_PER_RUN = 4


def merge_records(records: Sequence[Record], names: Sequence[str]) -> Record:
    """`names` are for messages."""
    _check(records, names)
    # The merge takes its job and windows from the most precise run among those with the fewest rows.
    lead = min(
        records, key=lambda record: (record.walker.tempered, record.model.spectrum.rows, -_precision(record))
    )
    spectrum = lead.model.spectrum
    columns = reduce(common_columns, (record.columns for record in records))

    kinds: dict[str, list[Tally]] = {}
    chains, precision = 0, sum(map(_precision, records))
    for name, record in zip(names, records, strict=True):
        blocks = [
            Block(
                chains + block.chain,
                block.moves,
                _conformed(record, block.sums, spectrum, columns),
                block.ensembles,
                block.measured,
            )
            for block in _joined(record, _precision(record) / precision)
        ]
        chains = 1 + max(block.chain for block in blocks)
        total = _conformed(record, record.stage2.total, spectrum, columns)
        # An earlier merge may be a mixture, so it is a kind of its own.
        kind = name if len(record.progress.seeds) > 1 and not lead.walker.tempered else record.walker.name
        kinds.setdefault(kind, []).append(Tally(total, columns.blocked, blocks))
    stage2 = _pooled(balanced(spectrum, columns, [_pooled(tallies) for tallies in kinds.values()]))

    progress = _progress(records, lead)
    settings = {"sweeps": lead.sweeps(progress.moves), "target_error": None, "estimator": None}
    job, stage1 = lead.job.model_copy(update=settings), Tally.empty(spectrum.rows, columns)
    merged = Record(job, lead.model, lead.walker, columns, progress, stage1, stage2, lead.estimate)
    conclude(merged, "finished")
    return merged


def _check(records: Sequence[Record], names: Sequence[str]) -> None:
    if len(records) < 2:
        raise InputError("Merging needs at least two runs; name more.")
    first = records[0]
    for name, record in zip(names, records, strict=True):
        model = record.model
        if (model.fingerprint, model.spectrum.reach) != (first.model.fingerprint, first.model.spectrum.reach):
            detail = " with other couplings, range, bins or --joint" * (model.name == first.model.name)
            raise InputError(
                f"{names[0]} holds {first.model.name}, but {name} holds {model.name}{detail}. "
                "Merge only runs of one model; disorder samples are averaged, not merged."
            )
        if record.job.temperatures != first.job.temperatures:
            raise InputError(
                f"{names[0]} and {name} differ in --temperatures. "
                "Merge a canonical run only with others at the same temperatures."
            )
        if record.walker.tempered != first.walker.tempered and not (
            record.columns.classes and first.columns.classes
        ):
            raise InputError(
                f"{names[0]} and {name} have no sums in common: one is from the tempering walker, and has no "
                "transition matrix. Merge it only with other tempering runs."
            )
        if not record.stage2.blocks:
            raise InputError(
                f"{name} has no samples from stage 2, and those of stage 1 are biased. "
                "Run it further, with --sweeps above 0, or leave it out."
            )
    for (name, record), (other_name, other) in combinations(zip(names, records, strict=True), 2):
        if shared := set(record.progress.seeds) & set(other.progress.seeds):
            raise InputError(
                f"{name} and {other_name} share the random stream of seed {min(shared)}, so they are not "
                "independent. Leave one out, or run it afresh with another --seed."
            )


def _precision(record: Record) -> float:
    error = record.estimate.mean_error
    return 1 / max(error, 1e-12) ** 2 if math.isfinite(error) else 1e-12


def _joined(record: Record, share: float) -> list[Block]:
    """A run's blocks, fewer if it is a small `share` of the merge or too short to have so many."""
    blocks = sorted(record.stage2.blocks, key=lambda block: block.chain)
    count = max(_FEWEST_BLOCKS_PER_RUN, math.ceil(_BLOCKS * share))
    if not record.job.canonical:
        # Crossings add up in a merge, but that must not pass off short blocks as long ones.
        crossings = record.progress.counters[:, CROSSINGS].min()
        count = min(count, max(1, int(crossings * MOST_BLOCKS / TRUSTED_CROSSINGS)))
    parts = np.array_split(np.arange(len(blocks)), min(count, len(blocks)))
    return [join(blocks[part[0] : part[-1] + 1]) for part in parts]


def _conformed(record: Record, sums: Floats, spectrum: Spectrum, columns: Columns) -> Floats:
    """A total or a block, in the merge's rows and columns."""
    if len(sums) > spectrum.rows:  # both halves were sampled: the upper one joins its mirror image
        beyond = spectrum.image(np.arange(len(sums))) >= spectrum.rows
        sums = np.where(beyond[:, None], fold(record.model.spectrum, record.columns, sums), sums)
    return in_columns(sums[: spectrum.rows], record.columns, columns)


def _pooled(tallies: Sequence[Tally]) -> Tally:
    blocks = [block for tally in tallies for block in tally.blocks]
    return Tally(np.sum([tally.total for tally in tallies], axis=0), tallies[0].blocked, blocks)


def _progress(records: Sequence[Record], lead: Record) -> Progress:
    parts, rows = [record.progress for record in records], lead.model.spectrum.rows

    def counters(part: Progress) -> Array:
        """Windows that do not match the lead's count as their slowest."""
        alike = part.counters.shape == lead.progress.counters.shape
        return part.counters if alike else np.broadcast_to(part.counters.min(0), lead.progress.counters.shape)

    lowest = min(parts, key=lambda part: (part.lowest_energy, not part.lowest_configuration.size))
    accounts = {account for part in parts for account in part.seconds}
    return replace(
        lead.progress,
        arrivals=np.sum([part.arrivals[:rows] for part in parts], axis=0),
        seen=np.any([part.seen[:rows] for part in parts], axis=0),
        counters=np.sum([counters(part) for part in parts], axis=0),
        seeds=[seed for part in parts for seed in part.seeds],
        phase=MEASURE,
        stage1_moves=sum(part.stage1_moves for part in parts),
        settling_moves=sum(part.settling_moves for part in parts),
        moves=sum(part.moves for part in parts),
        lowest_energy=lowest.lowest_energy,
        lowest_configuration=lowest.lowest_configuration,
        history=[],
        seconds={name: sum(part.seconds.get(name, 0.0) for part in parts) for name in sorted(accounts)},
    )
