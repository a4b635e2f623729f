"""What a user's function refers to: the helpers to compile with it, and the parameters that it depends on."""

import dis
import hashlib
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from operator import attrgetter
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.registry import cpu_target
from numba.extending import is_jitted

_LIBRARIES = ("numpy", "numba", "scipy", "math", "cmath", "random")
# From what vectorize, guvectorize, cfunc, stencil and intrinsic return, to the function that they were given.
_PATHS_TO_FUNCTION = (
    "_dispatcher.py_func",
    "gufunc_builder.py_func",
    "_pyfunc",
    "kernel_ir.func_id.func",
    "_defn",
)


def jitted(function: Any, done: dict[Any, Any] | None = None) -> Any:
    """A plain function is copied, and the copy calls compiled copies of the plain functions that it names."""
    done = {} if done is None else done
    if is_jitted(function):
        return function
    if function not in done:
        names = {"__name__": function.__module__}
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)
        done[function] = numba.njit(copy, boundscheck=True)
        enclosing = dict(zip(function.__code__.co_freevars, cells, strict=True))
        for name, value in _references(function).items():
            value = jitted(value, done) if _is_helper(value) else value
            if name in enclosing:
                enclosing[name].cell_contents = value
            else:
                names[name] = value
    return done[function]


def digest(*parts: Any, sees_wrapped: bool = True) -> str:
    """A hash of functions' code and all it refers to. Comments, line numbers and file names do not count.

    The digests in files of formats 1 and 2 did not see into Numba's decorators other than `jit`.
    """
    found = hashlib.sha256()
    for piece in _pieces(parts, [], (), sees_wrapped):
        found.update(b"%d:%b" % (len(piece), piece))
    return found.hexdigest()


def _is_helper(value: Any) -> bool:
    """A plain function for which Numba has no version of its own."""
    if not isinstance(value, FunctionType) or _in_library(value.__module__):
        return False
    cpu_target.typing_context.refresh()
    try:
        cpu_target.typing_context.resolve_value_type(value)
    except ValueError:
        return True
    return False


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _code_within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_within(constant)


def _references(function: FunctionType) -> dict[str, Any]:
    """The values of the global and enclosing variables that it names."""
    found = {
        step.argval: function.__globals__[step.argval]
        for code in _code_within(function.__code__)
        for step in dis.get_instructions(code)
        if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it was never assigned
            found[name] = cell.cell_contents
    return found


def _wrapped(value: Any) -> list[Any]:
    """The user's functions behind vectorize, guvectorize, cfunc, stencil, intrinsic, jitclass or overload."""
    if isinstance(value, FunctionType):
        return [] if _in_library(value.__module__) else _overloads(value)
    if not _in_library(type(value).__module__):
        return []
    if made := getattr(value, "class_type", None):
        accessors = [each for pair in made.jit_props.values() for each in pair.values()]
        methods = [*made.jit_methods.values(), *made.jit_static_methods.values(), *accessors]
        return [repr(made.struct), *methods]
    for path in _PATHS_TO_FUNCTION:
        with suppress(AttributeError):
            function = attrgetter(path)(value)
            return [] if _in_library(function.__module__) else [function]
    return []


def _overloads(function: FunctionType) -> list[Any]:
    cpu_target.typing_context.refresh()
    try:
        templates = cpu_target.typing_context.resolve_value_type(function).templates
    except (ValueError, AttributeError):
        return []
    choosers = (getattr(template, "_overload_func", None) for template in templates)
    return [chooser for chooser in choosers if chooser and not _in_library(chooser.__module__)]


def _pieces(value: Any, met: list[Any], attributes: tuple[str, ...], sees_wrapped: bool) -> Iterator[bytes]:
    """`attributes` are the names that the function at hand may look up in a module."""
    value = value.py_func if is_jitted(value) else value
    parts: list[Any] = []
    if isinstance(value, FunctionType | ModuleType) and any(value is earlier for earlier in met):
        return
    if isinstance(value, FunctionType) and not _in_library(value.__module__):
        met, codes = [*met, value], list(_code_within(value.__code__))
        attributes = tuple(name for code in codes for name in code.co_names)
        for code in codes:
            constants = [item for item in code.co_consts if not isinstance(item, CodeType)]
            parts += [
                code.co_code,
                code.co_names,
                [None if item is value.__doc__ else item for item in constants],
            ]
        parts += [value.__defaults__, *_references(value).items()]
    elif isinstance(value, ModuleType) and not _in_library(value.__name__):
        met, parts = [*met, value], [vars(value)[name] for name in attributes if name in vars(value)]
    elif isinstance(value, np.ndarray | np.generic) and value.dtype.names:
        parts = [(name, value[name]) for name in value.dtype.names]  # type: ignore[index]
    elif isinstance(value, np.ndarray | np.generic):
        parts = [value.dtype.str, value.shape, value.tobytes()]
    elif isinstance(value, tuple | list):
        parts = [len(value), *value]
    elif isinstance(value, frozenset):
        parts = sorted(map(repr, value))
    elif isinstance(value, type) and issubclass(value, Enum):
        parts = list(value)
    elif isinstance(value, bytes):
        yield value
    elif isinstance(value, int | float | complex | str | Enum | np.dtype | None):
        yield repr(value).encode()
    else:
        yield getattr(value, "__name__", type(value).__name__).encode()
    for part in parts + (_wrapped(value) if sees_wrapped else []):
        yield from _pieces(part, met, attributes, sees_wrapped)
