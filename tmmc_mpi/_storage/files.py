"""Reading and writing whole files."""

import io
from pathlib import Path

import h5py

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._record import Record
from tmmc_mpi._storage.atomic import replace_file
from tmmc_mpi._storage.fields import Tree, read_tree, write_tree
from tmmc_mpi._storage.format import FORMAT_VERSION, GROUPS, from_tree, to_tree
from tmmc_mpi._storage.migrations import upgrade
from tmmc_mpi._storage.results import write_results

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write_record(path: Path, record: Record) -> None:
    # Built in memory, so that HDF5 never meets a full disk or a file lock. Its 1.10 layout has checksums.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        write_results(file, record)
        for name, tree in to_tree(record).items():
            write_tree(file.create_group(name), tree)
    replace_file(path, image.getbuffer())


def is_hdf5(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            return stream.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError:
        return False


def read_record(path: Path) -> Record:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Name the .h5 file that a run wrote.")
        # Through a stream, HDF5 takes no lock, and a checkpoint that replaces the file does not disturb it.
        stream = path.open("rb")
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Name the .h5 file that a run wrote."
        ) from None
    with stream:
        if stream.read(len(_SIGNATURE)) != _SIGNATURE:
            raise _not_ours(path)
        try:
            with h5py.File(stream, "r") as file:
                version = _checked_version(path, file)
                return from_tree(upgrade(Tree({name: read_tree(file[name]) for name in GROUPS}), version))
        except InputError:
            raise
        except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError):
            raise InputError(
                f"{path} is truncated or damaged. Copy it again from where it was made."
            ) from None


def _checked_version(path: Path, file: h5py.File) -> int:
    if "format_version" not in file.attrs or not ("run" in file or "ln_dos" in file):
        raise _not_ours(path)
    if (found := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, and this tmmc-mpi reads up to {FORMAT_VERSION}. "
            "Upgrade tmmc-mpi to open it."
        )
    return found


def _not_ours(path: Path) -> InputError:
    return InputError(f"{path} is not a tmmc-mpi file. Name the .h5 file that a run wrote.")
