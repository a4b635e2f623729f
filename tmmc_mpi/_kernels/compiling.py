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
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import cpu_target

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime, arrays are passed without reference counting, and nothing can be allocated.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def inlined(function: Function) -> Function:
    """Marks a function that kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


class _ForgivingCache(FunctionCache):
    """A damaged entry or a full disk costs a compilation, and no more."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            self._use_index_of(signature)
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            self._use_index_of(signature)
            super().save_overload(signature, compiled)

    def _use_index_of(self, signature: Any) -> None:
        """Two jobs that add to one index at once give their code one name, and then load each other's."""
        name = f"{self._impl.filename_base}.{_digest(repr(signature))}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._impl.locator.get_source_stamp())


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
    """One for each kind of CPU, since nodes that share a home folder may not run each other's code."""
    sources = _source_digest(*(Path(__file__).parents[1] / name for name in ("_data", "_kernels")))
    cpu = _digest(repr(cpu_target.target_context.codegen().magic_tuple()))
    for root in _cache_roots():
        folder = root / f"{sources}-{cpu}"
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


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
