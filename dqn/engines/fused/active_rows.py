"""The innermost loops of `sparse`, as LLVM vector code. Each visits those rows of a panel that a mask chooses."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dqn.engines.fused.vectors import LANES, array_arguments, broadcast, multiply_add
from dqn.jit.numba_internals import cgutils

GROUP = 64  # the bits of a mask
CHUNK = 8 * LANES  # the numbers in a row of a panel, which fill eight registers

_ROW, _MASK = ir.VectorType(ir.FloatType(), CHUNK), ir.IntType(GROUP)


@contextmanager
def _each_set_bit(builder: Any, mask: Any) -> Iterator[Any]:
    left = cgutils.alloca_once_value(builder, mask)
    test, body, end = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    bits = builder.load(left)
    builder.cbranch(builder.icmp_unsigned("!=", bits, _MASK(0)), body, end)
    builder.position_at_end(body)
    builder.store(builder.and_(bits, builder.sub(bits, _MASK(1))), left)
    yield builder.cttz(bits, cgutils.true_bit)
    builder.branch(test)
    builder.position_at_end(end)


def _halves(builder: Any, vector: Any) -> list[Any]:
    half = vector.type.count // 2
    order = ir.VectorType(cgutils.int32_t, half)
    return [builder.shuffle_vector(vector, vector, order(list(range(first, first + half)))) for first in (0, half)]


def _inner_product(builder: Any, a: Any, b: Any) -> Any:
    a_parts, b_parts = ([part for half in _halves(builder, each) for part in _halves(builder, half)] for each in (a, b))
    sums = builder.fmul(a_parts[0], b_parts[0])
    for a_part, b_part in zip(a_parts[1:], b_parts[1:], strict=True):
        sums = multiply_add(builder, a_part, b_part, sums)
    while sums.type.count > 1:
        sums = builder.fadd(*_halves(builder, sums))
    return builder.extract_element(sums, cgutils.int32_t(0))


def _nonzero_bits(_: Any, x: Any) -> Any:
    """A mask of those of GROUP neighbouring numbers that aren't 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (x,), group = array_arguments(context, builder, signature, values), ir.VectorType(ir.FloatType(), GROUP)
        return builder.bitcast(builder.fcmp_unordered("!=", x.load(of=group), group(None)), _MASK)

    return types.uint64(x), generate


def _add_rows(_: Any, mask: Any, x: Any, panel: Any, total: Any) -> Any:
    """total += Σ_k x[k] · panel[k]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        x, panel, total = array_arguments(context, builder, signature, values)
        sums = cgutils.alloca_once_value(builder, total.load(of=_ROW))
        with _each_set_bit(builder, values[0]) as k:
            factor = broadcast(builder, x.load(k), _ROW)
            builder.store(multiply_add(builder, factor, panel.load(k, of=_ROW), builder.load(sums)), sums)
        builder.store(builder.load(sums), total.address(of=_ROW), align=4)

    return types.void(types.uint64, x, panel, total), generate


def _add_products(_: Any, mask: Any, panel: Any, row: Any, totals: Any) -> Any:
    """totals[k] += panel[k] · row, for each k."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        panel, row, totals = array_arguments(context, builder, signature, values)
        other = row.load(of=_ROW)
        with _each_set_bit(builder, values[0]) as k:
            product = _inner_product(builder, panel.load(k, of=_ROW), other)
            builder.store(builder.fadd(totals.load(k), product), totals.address(k))

    return types.void(types.uint64, panel, row, totals), generate


nonzero_bits, add_rows, add_products = map(intrinsic, (_nonzero_bits, _add_rows, _add_products))
