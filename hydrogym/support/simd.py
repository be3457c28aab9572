"""A vector instruction for compiled code. On rows this short, a loop that LLVM vectorises never leaves its prologue."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


@intrinsic
def add_scaled(typing: Any, target: Any, to: Any, factor: Any, source: Any, start: Any, length: Any) -> Any:
    """`target.flat[to:][:length] += factor * source.flat[start:][:length]`, for a `padded` length of float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = ir.VectorType(ir.DoubleType(), LANES)
        written, read = (
            builder.gep(
                context.make_array(signature.args[at])(context, builder, arguments[at]).data, [arguments[at + 1]]
            )
            for at in (0, 3)
        )
        factors = ir.Constant(lanes, None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, arguments[2], ir.IntType(32)(lane))
        first, stride = (context.get_constant(types.intp, each) for each in (0, LANES))
        with cgutils.for_range_slice(builder, first, arguments[5], stride) as (offset, _):
            into, out_of = (
                builder.bitcast(builder.gep(each, [offset]), lanes.as_pointer()) for each in (written, read)
            )
            product = builder.fmul(factors, builder.load(out_of, align=8))
            builder.store(builder.fadd(builder.load(into, align=8), product), into, align=8)
        return context.get_dummy_value()

    return types.void(target, types.intp, types.float64, source, types.intp, types.intp), generate
