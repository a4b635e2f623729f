"""Compiling kernels, with a cache that notices every edit and works where nothing is writable."""

import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime, arrays are passed without reference counting, and nothing can be allocated.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def inlined(function: Function) -> Function:
    """Marks a function that kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


class _ForgivingCache(FunctionCache):
    """A damaged entry or a full disk costs a compilation, and no more."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


@cache
def kernel(factory: Callable[..., Callable[..., Any]], *constants: int) -> Callable[..., Any]:
    """The function that `factory(*constants)` returns, compiled at its first call.

    What it calls must lie in the factory's own folder, or in `_kernels`, for the cache to notice an edit.
    """
    function = factory(*constants)
    compiled = numba.njit(**_OPTIONS)(function)
    if root := cache_folder():
        # Numba's cache has no lock, so kernels that may be compiled at once must not share an index.
        variant = "-".join(map(str, (factory.__name__.strip("_"), *map(int, constants))))
        users_folder, numba.config.CACHE_DIR = (
            numba.config.CACHE_DIR,
            str(root / _source_digest(Path(inspect.getfile(factory)).parent) / variant),
        )
        try:
            with suppress(RuntimeError):  # no source file to check the cache against
                compiled._cache = _ForgivingCache(function)
        finally:
            numba.config.CACHE_DIR = users_folder
    return compiled


@cache
def cache_folder() -> Path | None:
    for root in _cache_roots():
        folder = root / _source_digest(*(Path(__file__).parents[1] / name for name in ("_data", "_kernels")))
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder):
                return folder
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "tmmc-mpi"
    with suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tmmc-mpi"
    with suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"tmmc-mpi-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache holds machine code, so nobody else may have a hand in it.
        if private.lstat().st_uid == os.getuid() and not private.lstat().st_mode & 0o077:
            yield private


@cache
def _source_digest(*folders: Path) -> str:
    """Numba itself looks only at a kernel's own file, and misses edits to the functions it calls."""
    digest = hashlib.sha256(numba.__version__.encode())
    for folder in folders:
        for source in sorted(folder.glob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
