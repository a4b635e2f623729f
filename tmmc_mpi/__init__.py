"""The density of states of spin models, with error bars, by transition matrix Monte Carlo over MPI."""

import importlib
from typing import TYPE_CHECKING, Any

from ._cluster.launcher import launched_size as _launched_size
from ._cluster.threads import keep_to_one_thread as _keep_to_one_thread
from ._errors import InputError, TmmcError
from ._version import __version__

if TYPE_CHECKING:
    from ._api import load, merge, plot, run
    from ._result import Result

__all__ = ["InputError", "Result", "TmmcError", "__version__", "load", "merge", "plot", "run"]

if _launched_size() > 1:
    _keep_to_one_thread()

# Loaded on first use, so that a command imports only what it needs.
_HOMES = {"load": "._api", "merge": "._api", "plot": "._api", "run": "._api", "Result": "._result"}


def __getattr__(name: str) -> Any:
    if name == "exact":
        return importlib.import_module(".exact", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "exact"]
