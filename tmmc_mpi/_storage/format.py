"""The file format, spelt out: which groups a record is stored in, and what each holds.

A *tree* is the groups as nested dictionaries. To change a name here, raise the version and add a migration.
"""

import tomllib
from typing import Any

from tmmc_mpi._data.estimate import Estimate
from tmmc_mpi._data.plan import Plan
from tmmc_mpi._data.spectrum import BinnedSpectrum, JointSpectrum, Spectrum
from tmmc_mpi._data.tally import Block, Columns, Tally
from tmmc_mpi._models.ising import IsingHamiltonian
from tmmc_mpi._models.potts import PottsHamiltonian
from tmmc_mpi._models.vector_spins import XYHamiltonian
from tmmc_mpi._record import Progress, Record
from tmmc_mpi._settings.job import make_job
from tmmc_mpi._storage.fields import Tree
from tmmc_mpi._walkers.table import WALKERS

FORMAT_VERSION = 2
GROUPS = ("run", "model", "estimate", "stage1", "stage2", "progress", "walkers")

_RUN = "result_stage status warnings"
_COLUMNS = "classes made probes order moments histogram blocked arrivals ln_estimate products width"
_ESTIMATE = "cells ln_dos replicas estimator normalization covered closure"
_PLAN = "windows rule gain ln_weight betas relaxation"
_PROGRESS = """arrivals seen counters seeds ranks phase generation rounds stage1_moves settling_moves moves
    phase_moves last_discovery next_review target_reached refreshes lowest_energy settling_crossings
    histogram_at_reset epoch_sweeps epoch_done epoch_moments history seconds moves_per_second"""
_SPECTRUM = """origin step levels reach moves ln_total hot_level first last width mirror half anchor ln_anchor
    lowest_known highest_known"""
_MODEL = "name sites order_parameter ground_state"
_PAIRS = f"{_MODEL} bonds couplings fields states order_signs"

# By the `kind` that is stored.
_Kinds = dict[str, tuple[type, str]]
_SPECTRA: _Kinds = {
    "exact": (Spectrum, _SPECTRUM),
    "binned": (BinnedSpectrum, _SPECTRUM),
    "joint": (JointSpectrum, _SPECTRUM),
}
_MODELS: _Kinds = {
    "ising": (IsingHamiltonian, _PAIRS),
    "potts": (PottsHamiltonian, _PAIRS),
    "xy": (XYHamiltonian, _PAIRS),
}


def to_tree(record: Record) -> Tree:
    run = {
        "job": record.job.to_toml(),
        "walker": record.walker.name,
        "columns": dict(_group(record.columns, _COLUMNS)),
    }
    return Tree(
        run=_group(record, _RUN, **run),
        model=_kind_group(record.model, _MODELS, spectrum=_kind_group(record.model.spectrum, _SPECTRA)),
        estimate=_group(record.estimate, _ESTIMATE),
        stage1=_tally_group(record.stage1),
        stage2=_tally_group(record.stage2),
        progress=_group(record.progress, _PROGRESS, plan=_group(record.progress.plan, _PLAN)),
        walkers=Tree(record.walkers),
    )


def from_tree(tree: Tree) -> Record:
    run, progress = tree["run"], tree["progress"]
    job, columns = make_job(tomllib.loads(run["job"])), Columns(**_named(run["columns"], _COLUMNS))
    model = _of_kind(tree["model"], _MODELS, spectrum=_of_kind(tree["model"]["spectrum"], _SPECTRA))
    progress["seen"] = progress["seen"].astype(bool)
    return Record(
        job=job,
        model=model,
        walker=WALKERS[run["walker"]](job, model).traits(),
        columns=columns,
        progress=Progress(plan=Plan(**_named(progress["plan"], _PLAN)), **_named(progress, _PROGRESS)),
        stage1=_tally(tree["stage1"], columns),
        stage2=_tally(tree["stage2"], columns),
        estimate=Estimate(**_named(tree["estimate"], _ESTIMATE)),
        walkers=dict(tree["walkers"]),
        **_named(run, _RUN),
    )


def _group(source: object, names: str, **more: Any) -> Tree:
    return Tree({name: getattr(source, name) for name in names.split()} | more)


def _named(group: Tree, names: str) -> dict[str, Any]:
    return {name: group[name] for name in names.split()}


def _kind_group(source: object, kinds: _Kinds, **more: Any) -> Tree:
    (kind,) = (kind for kind in kinds if kinds[kind][0] is type(source))
    return _group(source, kinds[kind][1], kind=kind, **more)


def _of_kind(group: Tree, kinds: _Kinds, **more: Any) -> Any:
    make, names = kinds[group["kind"]]
    return make(**_named(group, names), **more)


def _tally_group(tally: Tally) -> Tree:
    blocks = {f"block{number}": block.sums for number, block in enumerate(tally.blocks)}
    return Tree(total=tally.total, blocks=[[block.chain, block.moves] for block in tally.blocks], **blocks)


def _tally(group: Tree, columns: Columns) -> Tally:
    blocks = [
        Block(chain, moves, group[f"block{number}"]) for number, (chain, moves) in enumerate(group["blocks"])
    ]
    return Tally(group["total"], columns.blocked, blocks)
