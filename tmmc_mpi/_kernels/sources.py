"""A digest of all the source that a compiled kernel can depend on."""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

from numba.extending import _Intrinsic, is_jitted


@cache
def source_digest(*modules: str) -> str:
    """Of these modules, and of those whose compiled functions, named tuples and constants they import."""
    found: dict[str, bytes] = {}
    waiting = list(modules)
    while waiting:
        if (name := waiting.pop()) not in found and name in sys.modules:
            found[name] = _content(sys.modules[name])
            waiting += _used_by(sys.modules[name])
    return hashlib.sha256(b"".join(found[name] for name in sorted(found))).hexdigest()[:16]


def _content(module: ModuleType) -> bytes:
    constants = {
        name: getattr(value, "_fields", value)
        for name, value in vars(module).items()
        if isinstance(value, int | float) or (isinstance(value, type) and issubclass(value, tuple))
    }
    with suppress(OSError, TypeError, AttributeError):  # a notebook has no file
        return Path(module.__file__).read_bytes() + repr(constants).encode()  # type: ignore[arg-type]
    return b""


def _used_by(module: ModuleType) -> Iterator[str]:
    for value in vars(module).values():
        if isinstance(value, ModuleType):
            yield from [value.__name__] * value.__name__.startswith("tmmc_mpi.")
        elif is_jitted(value) or isinstance(value, _Intrinsic):
            yield getattr(value, "py_func", value).__module__
        elif str(getattr(value, "__module__", "")).startswith(("tmmc_mpi._kernels", "tmmc_mpi._walkers")):
            yield value.__module__
