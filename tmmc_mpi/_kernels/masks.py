"""Between SIMD lanes and the bits of a word."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from tmmc_mpi._kernels.vectors import Vector


@intrinsic
def any_bit(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.IntType(vector.bits * vector.lanes)
        return builder.icmp_unsigned("!=", builder.bitcast(arguments[0], whole), whole(0))

    return types.boolean(vector), generate


@intrinsic
def word_of(typing_context: Any, vector: Any) -> Any:
    """The top bits of 16, 32 or 64 integer lanes, as a word of so many bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tops = builder.icmp_signed("<", arguments[0], vector.llvm(None))
        return builder.bitcast(tops, ir.IntType(vector.lanes))

    return types.Integer.from_bitwidth(vector.lanes, signed=False)(vector), generate


@intrinsic
def mask_of(typing_context: Any, word: Any) -> Any:
    """A lane of one bit for each bit of a word: a mask for `select`, or -1 and 0 once it is resized."""
    vector = Vector(1, word.bitwidth)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], vector.llvm)

    return vector(word), generate


@intrinsic
def load_shifted(typing_context: Any, array: Any, position: Any, shift: Any) -> Any:
    """Vector number `position` of 16 lanes, but starting `shift` entries later, or earlier if negative."""
    vector = Vector.of(array.dtype, 16)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        entry = builder.add(builder.mul(arguments[1], arguments[1].type(16)), arguments[2])
        return builder.load(builder.bitcast(builder.gep(data, [entry]), vector.llvm.as_pointer()), align=1)

    return vector(array, types.intp, types.intp), generate


@intrinsic
def fenced(typing_context: Any, vector: Any) -> Any:
    """The same bits. LLVM may not regroup the operations that made them with those that use them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        reals = ir.VectorType(ir.FloatType(), vector.bits * vector.lanes // 32)
        name = f"llvm.arithmetic.fence.v{reals.count}f32"
        fence = cgutils.get_or_insert_function(builder.module, ir.FunctionType(reals, [reals]), name)
        return builder.bitcast(builder.call(fence, [builder.bitcast(arguments[0], reals)]), vector.llvm)

    return vector(vector), generate
