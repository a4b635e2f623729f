"""The datasets and attributes at the file's root, for other programs. Their axes are named as in netCDF."""

import platform
from functools import cache
from importlib.metadata import version

import h5py

from .._analysis.levels import by_level, joint_table, transitions
from .._arrays import Array
from .._record import Record
from .._version import __version__
from .fields import write_array


def write_results(file: h5py.File, record: Record) -> None:
    def add(name: str, values: Array, description: str, *axes: h5py.Dataset) -> h5py.Dataset:
        dataset = write_array(file, name, values)
        dataset.attrs["long_name"] = description
        for dimension, axis in zip(dataset.dims, axes, strict=False):
            dimension.attach_scale(axis)
        if not axes:
            dataset.make_scale(name)
        return dataset

    levels, moves = by_level(record), transitions(record)
    energy = add("energy", levels.energy, "total energy E")
    add("ln_dos", levels.ln_dos, "ln n(E)", energy)
    add("ln_dos_error", levels.error, "standard error of ln n(E)", energy)
    change = add("delta_energy", moves.delta_energy, "change of energy dE")
    add("transition_matrix", moves.matrix, "T(E -> E + dE) at infinite temperature", energy, change)
    add("histogram", moves.histogram, "H(E), in attempted moves", energy)
    add("hits", moves.hits, "U(E), the fresh configurations", energy)
    if record.model.spectrum.joint:
        magnetization, ln_dos, error = joint_table(record)
        axis = add("magnetization", magnetization, "total magnetization M")
        add("ln_joint_dos", ln_dos, "ln n(E, M)", energy, axis)
        add("ln_joint_dos_error", error, "standard error of ln n(E, M)", energy, axis)

    progress = record.progress
    file.attrs.update(
        status=record.status,
        job=record.job.to_toml(),
        model=record.model.name,
        sites=record.model.sites,
        ranks=progress.ranks,
        sweeps_done=record.sweeps(progress.moves),
        stage1_sweeps_done=record.sweeps(progress.stage1_moves),
        lowest_energy=progress.lowest_energy,
        normalization=record.estimate.normalization,
        estimator=record.estimate.estimator,
        warnings="\n".join(record.warnings) or "none",
        **_versions(),
    )
    if record.model.spectrum.binned:
        file.attrs["bin_width"] = record.model.spectrum.step


@cache
def _versions() -> dict[str, str]:
    libraries = {f"{name}_version": version(name) for name in ("numpy", "scipy", "numba", "mpi4py", "h5py")}
    return {"tmmc_mpi_version": __version__, "python_version": platform.python_version(), **libraries}
