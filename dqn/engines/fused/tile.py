"""The innermost loops of a matrix product, as LLVM vector code, which LLVM lowers to whatever the CPU has.

They are written this way because Numba can't be told to keep a tile of sums in registers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dqn.engines.fused.vectors import LANES, array_arguments, broadcast, multiply_add
from dqn.jit.numba_internals import cgutils

# Twelve registers hold the sums, two a row of the panel, and one an entry of `a`. AVX2 has sixteen.
TILE_ROWS, TILE_COLUMNS = 6, 2 * LANES
# A block of inner products has a register for each. AVX-512 has thirty-two.
BLOCK_ROWS, BLOCK_COLUMNS = 4, 4 if LANES == 16 else 3

_STRIP, _REGISTER = ir.VectorType(ir.FloatType(), TILE_COLUMNS), ir.VectorType(ir.FloatType(), LANES)


def _forbid_unrolling(back_edge: Any) -> None:
    """Unrolled, the loop needs more address registers than there are."""
    hints = back_edge.module.add_metadata([back_edge.module.add_metadata(["llvm.loop.unroll.disable"])])
    hints.operands = (hints, *hints.operands)  # LLVM knows a loop's hints by their first entry being themselves
    back_edge.set_metadata("llvm.loop", hints)


def _multiply_tile(_: Any, a: Any, rows: Any, terms: Any, panel: Any, out: Any) -> Any:
    """out[i, :TILE_COLUMNS] = Σ_k a[i, terms[k]] · panel[k], for each i of the first TILE_ROWS `rows`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        a, rows, terms, panel, out = array_arguments(context, builder, signature, values)
        chosen = [rows.load(cgutils.intp_t(i)) for i in range(TILE_ROWS)]
        sums = [cgutils.alloca_once_value(builder, _STRIP(None)) for _ in chosen]
        with cgutils.for_range(builder, terms.shape[0]) as loop:
            term, strip = terms.load(loop.index), panel.load(loop.index, of=_STRIP)
            for row, total in zip(chosen, sums, strict=True):
                factor = broadcast(builder, a.load(row, term), _STRIP)
                builder.store(multiply_add(builder, factor, strip, builder.load(total)), total)
            body = builder.block
        _forbid_unrolling(body.terminator)
        for row, total in zip(chosen, sums, strict=True):
            builder.store(builder.load(total), out.address(row, of=_STRIP), align=4)

    return types.void(a, rows, terms, panel, out), generate


def _sum_of_lanes(builder: Any, vector: Any) -> Any:
    while vector.type.count > 1:
        half = vector.type.count // 2
        lanes = (ir.VectorType(cgutils.int32_t, half)(list(range(first, first + half))) for first in (0, half))
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, each) for each in lanes))
    return builder.extract_element(vector, cgutils.int32_t(0))


def _inner_products(_: Any, a: Any, b: Any, out: Any) -> Any:
    """out[i, j] = a[i] · b[j], for up to BLOCK_ROWS rows of `a` and BLOCK_COLUMNS of `b`, of whole registers each."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        a, b, out = array_arguments(context, builder, signature, values)

        def first_rows(matrix: Any, count: int) -> list[Any]:
            """A matrix with fewer repeats its first."""
            rows = map(cgutils.intp_t, range(count))
            return [builder.select(builder.icmp_signed("<", i, matrix.shape[0]), i, cgutils.intp_t(0)) for i in rows]

        rows, columns = first_rows(a, BLOCK_ROWS), first_rows(b, BLOCK_COLUMNS)
        sums = [[cgutils.alloca_once_value(builder, _REGISTER(None)) for _ in columns] for _ in rows]
        with cgutils.for_range(builder, builder.udiv(a.shape[1], cgutils.intp_t(LANES))) as loop:
            term = builder.mul(loop.index, cgutils.intp_t(LANES))
            rights = [b.load(column, term, of=_REGISTER) for column in columns]
            for row, totals in zip(rows, sums, strict=True):
                left = a.load(row, term, of=_REGISTER)
                for right, total in zip(rights, totals, strict=True):
                    builder.store(multiply_add(builder, left, right, builder.load(total)), total)
            body = builder.block
        _forbid_unrolling(body.terminator)
        for row, totals in zip(rows, sums, strict=True):
            for column, total in zip(columns, totals, strict=True):
                builder.store(_sum_of_lanes(builder, builder.load(total)), out.address(row, column), align=4)

    return types.void(a, b, out), generate


def _copy_strip(_: Any, source: Any, destination: Any) -> Any:
    """Copy TILE_COLUMNS neighbouring numbers, and tell whether any is other than zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, destination = array_arguments(context, builder, signature, values)
        strip, bits = source.load(of=_STRIP), ir.IntType(TILE_COLUMNS)
        builder.store(strip, destination.address(of=_STRIP), align=4)
        nonzero = builder.bitcast(builder.fcmp_unordered("!=", strip, _STRIP(None)), bits)
        return builder.icmp_unsigned("!=", nonzero, bits(0))

    return types.boolean(source, destination), generate


multiply_tile, inner_products, copy_strip = map(intrinsic, (_multiply_tile, _inner_products, _copy_strip))
