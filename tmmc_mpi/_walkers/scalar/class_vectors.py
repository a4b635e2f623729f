"""An N-fold step's sums over a fixed number of classes, in SIMD registers.

The classes stand in rows of four. A move is chosen by its column, and then by its row.
"""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._kernels.compiling import inlined
from tmmc_mpi._kernels.primitives import fraction, index

_COLUMNS = 4
_REAL, _WHOLE = ir.DoubleType(), ir.IntType(32)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, lanes: int) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(data, ir.VectorType(context.get_data_type(array_type.dtype), lanes).as_pointer())


def _as_reals(builder: Any, counts: Any, lanes: int) -> Any:
    whole = builder.shuffle_vector(counts, counts, ir.VectorType(_WHOLE, lanes)(list(range(lanes))))
    return builder.sitofp(whole, ir.VectorType(_REAL, lanes))


@intrinsic(prefer_literal=True)
def add_counts(typing_context: Any, sums: Any, counts: Any, weight: Any, classes: Any) -> Any:
    """`sums[:classes] += counts[:classes] * weight`, for a vector of counts."""
    if not isinstance(classes, types.IntegerLiteral):
        return None
    lanes = classes.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = builder.insert_element(ir.VectorType(_REAL, lanes)(None), arguments[2], _WHOLE(0))
        weights = builder.shuffle_vector(first, first, ir.VectorType(_WHOLE, lanes)(None))
        added = builder.fmul(_as_reals(builder, arguments[1], lanes), weights)
        target = _pointer(context, builder, sums, arguments[0], lanes)
        builder.store(builder.fadd(builder.load(target, align=8), added), target, align=8)

    return types.void(sums, counts, types.float64, classes), generate


@intrinsic(prefer_literal=True)
def accumulate_columns(typing_context: Any, counts: Any, rates: Any, cumulative: Any, classes: Any) -> Any:
    """The running sums of count times rate, down each column."""
    if not isinstance(classes, types.IntegerLiteral):
        return None
    lanes = classes.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        each = builder.load(_pointer(context, builder, rates, arguments[1], lanes), align=8)
        products = builder.fmul(_as_reals(builder, arguments[0], lanes), each)
        rows, total = _pointer(context, builder, cumulative, arguments[2], _COLUMNS), None
        for first in range(0, lanes, _COLUMNS):
            places = ir.VectorType(_WHOLE, _COLUMNS)([min(first + step, lanes) for step in range(_COLUMNS)])
            row = builder.shuffle_vector(products, products.type(None), places)
            total = row if total is None else builder.fadd(total, row)
            builder.store(total, builder.gep(rows, [_WHOLE(first // _COLUMNS)]), align=8)

    return types.void(counts, rates, cumulative, classes), generate


@inlined
def join_columns(cumulative: Floats, edges: Floats, classes: int) -> float:
    """Sets where each column starts, and returns the total."""
    last_row, total = (classes - 1) // _COLUMNS * _COLUMNS, -0.0
    for column in range(_COLUMNS):
        edges[column] = total
        total += cumulative[last_row + column]
    return total


@inlined
def choose_by_column(
    cumulative: Floats, edges: Array, total: float, span: float, classes: int, bits: Any
) -> Any:
    """Choose a class in proportion to its rate, as `choose_class` does, from sums by column."""
    threshold, column, row = fraction(bits) * span, 0, 0
    for passed in range(1, _COLUMNS):
        column += threshold >= edges[passed]
    for first in range(0, classes - _COLUMNS, _COLUMNS):
        row += threshold >= edges[index(column)] + cumulative[index(first + column)]
    return index(classes if threshold >= total else _COLUMNS * row + column)
