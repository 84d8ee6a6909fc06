"""Operations on short vectors, as LLVM code, for the places where Numba's own loops would not be vectorized."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dqn.jit.numba_internals import cgutils, cpu_features, unpack_array

_FEATURES = cpu_features()
LANES = 16 if "+avx512f" in _FEATURES else 8 if "+avx" in _FEATURES else 4  # float32 numbers in a register
RUN, SQUARE = 16, 8  # the numbers that `add_scaled` adds, and the side of what `transpose_square` transposes


class ArrayArgument:
    """An array argument, while code is generated for it."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self._builder = builder
        self._data, self._item, self.shape, self._strides = unpack_array(context, builder, kind, value)

    def address(self, *index: Any, of: Any = None) -> Any:
        pointer = self._builder.bitcast(self._data, cgutils.voidptr_t)
        for position, stride in zip(index, self._strides, strict=False):
            pointer = self._builder.gep(pointer, [self._builder.mul(position, stride)])
        return self._builder.bitcast(pointer, (of or self._item).as_pointer())

    def load(self, *index: Any, of: Any = None) -> Any:
        return self._builder.load(self.address(*index, of=of), align=4)


def array_arguments(context: Any, builder: Any, signature: Any, values: Any) -> list[ArrayArgument]:
    pairs = zip(signature.args, values, strict=True)
    return [ArrayArgument(context, builder, kind, value) for kind, value in pairs if isinstance(kind, types.Array)]


def broadcast(builder: Any, number: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, vector.count)(None))


def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    name, kind = f"llvm.fmuladd.v{a.type.count}f32", ir.FunctionType(a.type, [a.type] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a, b, c])


def _add_scaled(_: Any, total: Any, factor: Any, terms: Any) -> Any:
    """total[:RUN] += factor · terms[:RUN]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (total, terms), run = array_arguments(context, builder, signature, values), ir.VectorType(ir.FloatType(), RUN)
        result = multiply_add(builder, broadcast(builder, values[1], run), terms.load(of=run), total.load(of=run))
        builder.store(result, total.address(of=run), align=4)

    return types.void(total, types.float32, terms), generate


def _transpose_square(_: Any, source: Any, destination: Any) -> Any:
    """Write the transpose of the top left SQUARE × SQUARE numbers of one matrix into that corner of another."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, destination = array_arguments(context, builder, signature, values)
        line, order = ir.VectorType(ir.FloatType(), SQUARE), ir.VectorType(cgutils.int32_t, SQUARE)
        rows = [source.load(cgutils.intp_t(i), of=line) for i in range(SQUARE)]
        for side in 4, 2, 1:  # swap the off-diagonal blocks of each side in turn
            upper = order([SQUARE + j - side if j & side else j for j in range(SQUARE)])
            lower = order([SQUARE + j if j & side else j + side for j in range(SQUARE)])
            rows = [
                builder.shuffle_vector(rows[i & ~side], rows[i | side], lower if i & side else upper)
                for i in range(SQUARE)
            ]
        for i, row in enumerate(rows):
            builder.store(row, destination.address(cgutils.intp_t(i), of=line), align=4)

    return types.void(source, destination), generate


add_scaled, transpose_square = intrinsic(_add_scaled), intrinsic(_transpose_square)
