"""Replacing a file so that readers, and whoever comes after a crash, see all the old or all the new."""

import errno
import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tmmc_mpi._data.errors import TmmcError


def replace_file(path: Path, content: bytes | memoryview) -> None:
    with replacing(path) as file:
        file.write(content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream that becomes the file at `path`, or at the end of its symbolic links. One writer at a time."""
    target = Path(os.path.realpath(path))
    # A name of its own, so that even a second writer cannot mix its bytes with these.
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        if target.exists() and not target.is_file():
            raise TmmcError(f"Cannot write {path}: it is not a regular file. Choose another output.")
        _remove_leftovers(target)
        with partial.open("x+b") as file:
            with suppress(OSError):  # no file yet, or a file system without permissions
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise TmmcError(_explain(path, error)) from error
    finally:
        with suppress(OSError):
            partial.unlink()
    _sync_folder(target.parent)


def _remove_leftovers(target: Path) -> None:
    """Remove what writers killed in mid-write left behind."""
    for leftover in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 8}.part"):
        with suppress(OSError):
            leftover.unlink()


def _sync_folder(folder: Path) -> None:
    """Make the rename survive a power cut, where the file system offers that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _explain(path: Path, error: OSError) -> str:
    out_of_space = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    cure = "Make room for a second copy of it" if out_of_space else "Check that its folder is writable"
    return (
        f"Cannot write {path}: {error.strerror}. Any previous version is intact. "
        f"{cure}, then repeat the command."
    )
