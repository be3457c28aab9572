"""Vector instructions for compiled code. On rows this short, a loop that LLVM vectorises never leaves its prologue.

Arrays are float64, contiguous and addressed flat, and lengths are `padded`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


@intrinsic
def add_scaled(typing: Any, target: Any, to: Any, factor: Any, source: Any, start: Any, length: Any) -> Any:
    """`target[to:][:length] += factor * source[start:][:length]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = _Writer(context, builder, signature, arguments)
        factors = code.repeated(arguments[2])
        with code.blocks(arguments[5]) as (offset, _):
            into = code.lanes(0, builder.add(arguments[1], offset))
            product = builder.fmul(factors, builder.load(code.lanes(3, builder.add(arguments[4], offset)), align=8))
            builder.store(builder.fadd(builder.load(into, align=8), product), into, align=8)
        return context.get_dummy_value()

    return types.void(target, types.intp, types.float64, source, types.intp, types.intp), generate


@intrinsic
def set_product(typing: Any, target: Any, vector: Any, matrix: Any, rows: Any, length: Any) -> Any:
    """`target[:length] = vector[:rows] @ matrix`, summed in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code, total = _Writer(context, builder, signature, arguments), cgutils.alloca_once(builder, _VECTOR)
        with code.blocks(arguments[4]) as (offset, _):
            builder.store(ir.Constant(_VECTOR, None), total)
            with cgutils.for_range(builder, arguments[3]) as row:
                entries = builder.load(
                    code.lanes(2, builder.add(builder.mul(row.index, arguments[4]), offset)), align=8
                )
                factors = code.repeated(builder.load(code.element(1, row.index)))
                builder.store(builder.fadd(builder.load(total), builder.fmul(factors, entries)), total)
            builder.store(builder.load(total), code.lanes(0, offset), align=8)
        return context.get_dummy_value()

    return types.void(target, vector, matrix, types.intp, types.intp), generate


class _Writer:
    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.context, self.builder, self.kinds, self.arguments = context, builder, signature.args, arguments

    def element(self, argument: int, index: Any) -> Any:
        array = self.context.make_array(self.kinds[argument])(self.context, self.builder, self.arguments[argument])
        return self.builder.gep(array.data, [index])

    def lanes(self, argument: int, index: Any) -> Any:
        return self.builder.bitcast(self.element(argument, index), _VECTOR.as_pointer())

    def repeated(self, number: Any) -> Any:
        vector = ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            vector = self.builder.insert_element(vector, number, ir.IntType(32)(lane))
        return vector

    def blocks(self, length: Any) -> Any:
        first, stride = (self.context.get_constant(types.intp, each) for each in (0, LANES))
        return cgutils.for_range_slice(self.builder, first, length, stride)
