"""Rank 0's work before the first move: check the job, and make a new record or take up the old one."""

import secrets
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._arrays import Array, Floats
from .._errors import InputError
from .._estimate.estimate import Estimate
from .._estimate.solve import check_estimator
from .._job import WANG_LANDAU, Job, flag
from .._models.build import build_model
from .._models.dos_table import read_dos_table
from .._models.model import Model
from .._plan import Plan
from .._record import EXPLORE, Progress, Record
from .._storage.files import is_hdf5, read_record
from .._tally import MOST_BLOCKS, Columns, Tally, lay_out
from .._walkers.choose import walker_name
from .binned_scheme import BinnedScheme
from .layout import Layout, lay_out_ranks
from .schemes import CanonicalScheme, FlatScheme
from .wang_landau import WangLandauScheme

MOST_BLOCK_BYTES = 4 * 2**30
_FIXED_SETTINGS = ("algorithm", "temperatures", "eta", "histogram", "both_halves")
_FRESH_START = "Choose another --output, or add --overwrite to start afresh."


def open_record(job: Job, ranks: int) -> tuple[Record, Layout, FlatScheme]:
    """The record's status is "running" unless nothing is left to do."""
    model = build_model(job)
    columns = lay_out(
        model.spectrum, walker_name(job, model) in ("nfold", "single"), len(job.temperatures or ())
    )
    _check_size(model, columns)
    check_estimator(job, columns)
    layout = lay_out_ranks(job, model, columns, ranks)
    if job.output and not job.overwrite and job.output.exists():
        record = _resumed(job, model, job.output)
        scheme = _scheme(record, layout)
        moved = (ranks, layout.windows) != (record.progress.ranks, len(record.progress.plan.windows))
        if moved and record.status == "running":
            _move_to_layout(record, layout, scheme)
        return record, layout, scheme

    record = _new_record(job, model, columns, layout)
    scheme, progress = _scheme(record, layout), record.progress
    if job.start_from:
        cells, ln_dos = _given_density(job.start_from, model)
        progress.seen[cells[(cells >= model.spectrum.first) & (cells <= model.spectrum.top)]] = True
        progress.plan = scheme.plan_for(cells, ln_dos)
        progress.seen[:] = False  # a table may be wrong, so only a walker's visit counts
    else:
        progress.plan = scheme.first_plan()
    if job.start_from or job.canonical:
        progress.begin_settling()
    return record, layout, scheme


def _scheme(record: Record, layout: Layout) -> FlatScheme:
    if record.job.walker == "ladder":
        from .ladder_scheme import LadderScheme

        return LadderScheme(record, layout)
    if record.job.canonical:
        return CanonicalScheme(record, layout)
    if record.model.spectrum.binned and record.job.algorithm == "0":
        return BinnedScheme(record, layout)
    return (WangLandauScheme if record.job.algorithm in WANG_LANDAU else FlatScheme)(record, layout)


def _check_size(model: Model, columns: Columns) -> None:
    spectrum = model.spectrum
    needed = 8 * max(MOST_BLOCKS * spectrum.rows * columns.blocked, 4 * spectrum.cells * columns.width)
    if needed > MOST_BLOCK_BYTES:
        cure = "widen --bin-width" if spectrum.binned else "leave out --joint" if spectrum.joint else ""
        raise InputError(
            f"{spectrum.cells:,} levels with {spectrum.classes:,} kinds of move need {needed / 2**30:.3g} "
            f"GiB of sums, past the limit of {MOST_BLOCK_BYTES // 2**30} GiB; use a smaller "
            f"system{cure and ' or ' + cure}"
        )


def _new_record(job: Job, model: Model, columns: Columns, layout: Layout) -> Record:
    seed = secrets.randbits(48) if job.seed is None else job.seed
    rows = model.spectrum.rows
    progress = Progress(
        plan=Plan(np.zeros((0, 4), np.int64)),
        arrivals=np.zeros(rows),
        seen=np.zeros(rows, bool),
        counters=np.zeros((layout.windows, 4)),
        seeds=[seed],
        ranks=layout.ranks,
    )
    nothing = Estimate(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0)), "", "relative", covered=False)
    job = job.model_copy(update={"seed": seed})
    return Record(
        job, model, columns, progress, Tally.empty(rows, columns), Tally.empty(rows, columns), nothing
    )


def _resumed(job: Job, model: Model, path: Path) -> Record:
    try:
        record = read_record(path)
    except InputError as error:
        raise InputError(
            f"{error} To run, choose another --output, or add --overwrite to replace it."
        ) from None
    old = record.job
    if record.model.fingerprint != model.fingerprint:
        theirs = record.model.name + (
            " with other couplings, range or bins" * (record.model.name == model.name)
        )
        raise InputError(f"{path} holds another model: {theirs}. {_FRESH_START}")
    if len(record.progress.seeds) > 1:
        raise InputError(f"{path} is a merge of several runs, and cannot be continued. {_FRESH_START}")
    was = {name: getattr(old, name) for name in _FIXED_SETTINGS} | {"walker": walker_name(old, model)}
    now = {name: getattr(job, name) for name in _FIXED_SETTINGS} | {"walker": walker_name(job, model)}
    if job.seed is not None:
        was["seed"], now["seed"] = old.seed, job.seed
    for name in was:
        if was[name] != now[name]:
            setting = (
                f"without {flag(name)}" if was[name] in (None, False) else f"with {flag(name)} {was[name]}"
            )
            raise InputError(
                f"{path} was run {setting.removesuffix(' True')}; keep to that to resume it. {_FRESH_START}"
            )
    if record.status in ("finished", "incomplete") and not _asks_for_more(job, old):
        return replace(record, job=old.model_copy(update={"output": job.output, "quiet": job.quiet}))
    kept: dict[str, object] = {"seed": old.seed, "start_from": old.start_from}
    if record.progress.phase != EXPLORE:
        kept["stage1_sweeps"] = old.stage1_sweeps
    return replace(record, job=job.model_copy(update=kept), status="running")


def _asks_for_more(job: Job, old: Job) -> bool:
    return (
        job.sweep_limit > old.sweep_limit
        or (job.target_error or 0) < (old.target_error or 0)
        or (job.stage1_sweeps, job.estimator) != (old.stage1_sweeps, old.estimator)
    )


def _move_to_layout(record: Record, layout: Layout, scheme: FlatScheme) -> None:
    """Keep every sample, and give each new rank a configuration from near its window and a new stream."""
    from .._walkers.trips import new_trips  # loads Numba, which a refused job should not wait for

    progress = record.progress
    old_windows = len(progress.plan.windows)
    ranks = np.arange(layout.ranks)
    nearest = ranks // layout.windows * old_windows + ranks % layout.windows * old_windows // layout.windows
    if record.walkers:
        # A configuration that is handed on has not come down from infinite temperature afresh.
        trips = np.tile(new_trips(record.walkers["trips"].shape[1]), (layout.ranks, 1, 1))
        record.walkers = {"spins": record.walkers["spins"][nearest % progress.ranks], "trips": trips}
    progress.plan = scheme.relaid_plan()
    # The old samples are as well mixed as they were, so the new windows inherit the slowest one's counts.
    progress.counters = np.tile(progress.counters.min(axis=0), (layout.windows, 1))
    progress.ranks, progress.generation = layout.ranks, progress.generation + 1
    if progress.phase != EXPLORE:
        progress.begin_settling()


def _given_density(path: Path, model: Model) -> tuple[Array, Floats]:
    """The levels and ln n of --start-from."""
    if is_hdf5(path):
        given = read_record(path)
        if given.model.sites != model.sites:
            raise InputError(
                f"--start-from {path} holds another model, {given.model.name}; give one of this size"
            )
        from .._analysis.levels import by_level

        energy, ln_dos = by_level(given)[:2]
    else:
        energy, ln_dos = read_dos_table(path)
    spectrum = model.spectrum
    position = (energy - spectrum.origin) / spectrum.step
    levels = np.rint(position).astype(np.int64)
    if spectrum.binned and len(position) > 1:
        levels = np.arange(max(0, levels.min()), min(spectrum.levels, levels.max() + 1))
        ln_dos = np.interp(levels, position, ln_dos)
    elif (stray := (np.abs(position - levels) > 1e-6) | (levels < 0) | (levels >= spectrum.levels)).any():
        raise InputError(
            f"--start-from {path} has E = {energy[stray][0]:g}, which is not a level of this model; give "
            f"total energies from {spectrum.origin:g} in steps of {spectrum.step:g}"
        )
    if ((spectrum.first <= levels) & (levels <= spectrum.top)).sum() < 2:
        raise InputError(f"--start-from {path} has fewer than two levels in this range; give a fuller one")
    return levels, ln_dos
