"""Bringing the tree of an older file up to date, one format version at a time."""

import tomllib

import numpy as np

from tmmc_mpi._storage.fields import Tree


def upgrade(tree: Tree, version: int) -> Tree:
    for step in _STEPS[version - 1 :]:
        step(tree)
    return tree


def _from_1(tree: Tree) -> None:
    run, spectrum, progress = tree["run"], tree["model"]["spectrum"], tree["progress"]
    spectrum["kind"] = "binned" if spectrum["binned"] else "joint" if spectrum["width"] > 1 else "exact"
    run["walker"] = tomllib.loads(run["job"]).get("walker", "single" if spectrum["binned"] else "nfold")
    notes, nothing = progress["notes"], np.zeros(0)
    progress.update(histogram_at_reset=notes, epoch_sweeps=0.0, epoch_done=0.0, epoch_moments=nothing)
    if run["walker"] == "ladder":
        progress.update(histogram_at_reset=nothing, epoch_sweeps=notes[0], epoch_done=notes[1])
        progress["epoch_moments"] = notes[2:].reshape(2, 4, 3, 512)


_STEPS = [_from_1]
