"""Asking for a row of a large table before it is needed."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._kernels.compiling import inlined

_LINE = 8  # numbers in a cache line
_WHOLE = ir.IntType(32)


@intrinsic
def _prefetch_line(typing_context: Any, row: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entry = builder.gep(context.make_array(row)(context, builder, arguments[0]).data, [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _WHOLE, _WHOLE, _WHOLE])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [builder.bitcast(entry, cgutils.voidptr_t), _WHOLE(0), _WHOLE(3), _WHOLE(1)])

    return types.void(row, types.intp), generate


@inlined
def prefetch(row: Floats, length: int) -> None:
    for place in range(0, length + _LINE, _LINE):
        _prefetch_line(row, min(place, length))
