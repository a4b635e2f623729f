"""The groups that hold a whole record: the model, the raw sums and the checkpoint."""

import tomllib
from dataclasses import fields
from typing import Any

import h5py

from .._estimate.estimate import Estimate
from .._job import make_job
from .._models.model import Model
from .._models.spectrum import Spectrum
from .._plan import Plan
from .._record import Progress, Record
from .._tally import Block, Columns, Tally
from .fields import read_fields, write_fields


def _fields(instance: Any, *without: str) -> dict[str, Any]:
    return {
        field.name: getattr(instance, field.name) for field in fields(instance) if field.name not in without
    }


def write_groups(file: h5py.File, record: Record) -> None:
    run = {name: getattr(record, name) for name in ("result_stage", "status", "warnings")}
    write_fields(file, "run", run | {"job": record.job.to_toml(), "columns": record.columns._asdict()})
    model = write_fields(file, "model", _fields(record.model, "spectrum"))
    write_fields(model, "spectrum", _fields(record.model.spectrum))
    write_fields(file, "estimate", _fields(record.estimate))
    for name, tally in (("stage1", record.stage1), ("stage2", record.stage2)):
        blocks = {f"block{number}": block.sums for number, block in enumerate(tally.blocks)}
        labels = [[block.team, block.moves] for block in tally.blocks]
        write_fields(file, name, {"total": tally.total, "blocks": labels, **blocks})
    progress = write_fields(file, "progress", _fields(record.progress, "plan"))
    write_fields(progress, "plan", _fields(record.progress.plan))
    write_fields(file, "walkers", record.walkers)


def read_groups(file: h5py.File) -> Record:
    run = read_fields(file["run"])
    columns = Columns(**run.pop("columns"))
    progress = Progress(plan=Plan(**read_fields(file["progress/plan"])), **read_fields(file["progress"]))
    progress.seen = progress.seen.astype(bool)
    return Record(
        job=make_job(tomllib.loads(run.pop("job"))),
        model=Model(spectrum=Spectrum(**read_fields(file["model/spectrum"])), **read_fields(file["model"])),
        columns=columns,
        progress=progress,
        stage1=_read_tally(file["stage1"], columns),
        stage2=_read_tally(file["stage2"], columns),
        estimate=Estimate(**read_fields(file["estimate"])),
        walkers=read_fields(file["walkers"]),
        **run,
    )


def _read_tally(group: h5py.Group, columns: Columns) -> Tally:
    stored = read_fields(group)
    blocks = [
        Block(team, moves, stored[f"block{number}"]) for number, (team, moves) in enumerate(stored["blocks"])
    ]
    return Tally(stored["total"], columns.blocked, blocks)
