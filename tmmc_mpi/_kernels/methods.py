"""Methods for kernels, whose arguments are named tuples of arrays."""

import inspect
from collections.abc import Callable
from typing import Any

from numba.extending import overload


def by_class(function: Callable[..., Any]) -> Callable[..., Any]:
    """In a kernel, this calls the static method of that name in its first argument's class, or else itself.

    The choice is made when the kernel is compiled and the method is inlined, so it costs nothing.
    """

    def choose(arrays: Any, *_: Any) -> Any:
        return getattr(arrays.instance_class, function.__name__, function)

    choose.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    overload(function, jit_options={"forceinline": True, "_nrt": False}, strict=False)(choose)
    return function
