"""The innermost loops of a matrix product, as LLVM vector code, which LLVM lowers to whatever the CPU has.

They are written this way because Numba can't be told to keep a tile of sums in registers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dqn.numba_internals import cgutils, cpu_features, unpack_array

_FEATURES = cpu_features()
_LANES = 16 if "+avx512f" in _FEATURES else 8 if "+avx" in _FEATURES else 4
# Twelve registers hold the sums, two a row of the panel, and one an entry of `a`. AVX2 has sixteen.
TILE_ROWS, TILE_COLUMNS = 6, 2 * _LANES

_STRIP = ir.VectorType(ir.FloatType(), TILE_COLUMNS)


class _Array:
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


def _arrays(context: Any, builder: Any, signature: Any, values: Any) -> list[_Array]:
    return [_Array(context, builder, kind, value) for kind, value in zip(signature.args, values, strict=True)]


def _broadcast(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_STRIP(ir.Undefined), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, TILE_COLUMNS)(None))


def _forbid_unrolling(back_edge: Any) -> None:
    """Unrolled, the loop needs more address registers than there are."""
    hints = back_edge.module.add_metadata([back_edge.module.add_metadata(["llvm.loop.unroll.disable"])])
    hints.operands = (hints, *hints.operands)  # LLVM knows a loop's hints by their first entry being themselves
    back_edge.set_metadata("llvm.loop", hints)


def _multiply_tile(_: Any, a: Any, rows: Any, terms: Any, panel: Any, out: Any) -> Any:
    """out[i, :TILE_COLUMNS] = Σ_k a[i, terms[k]] · panel[k], for each i of the first TILE_ROWS `rows`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        a, rows, terms, panel, out = _arrays(context, builder, signature, values)
        name, kind = f"llvm.fmuladd.v{TILE_COLUMNS}f32", ir.FunctionType(_STRIP, [_STRIP] * 3)
        multiply_add = cgutils.get_or_insert_function(builder.module, kind, name)
        chosen = [rows.load(cgutils.intp_t(i)) for i in range(TILE_ROWS)]
        sums = [cgutils.alloca_once_value(builder, _STRIP(None)) for _ in chosen]
        with cgutils.for_range(builder, terms.shape[0]) as loop:
            term, strip = terms.load(loop.index), panel.load(loop.index, of=_STRIP)
            for row, total in zip(chosen, sums, strict=True):
                factor = _broadcast(builder, a.load(row, term))
                builder.store(builder.call(multiply_add, [factor, strip, builder.load(total)]), total)
            body = builder.block
        _forbid_unrolling(body.terminator)
        for row, total in zip(chosen, sums, strict=True):
            builder.store(builder.load(total), out.address(row, of=_STRIP), align=4)

    return types.void(a, rows, terms, panel, out), generate


def _copy_strip(_: Any, source: Any, destination: Any) -> Any:
    """Copy TILE_COLUMNS neighbouring numbers, and tell whether any is other than zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, destination = _arrays(context, builder, signature, values)
        strip, bits = source.load(of=_STRIP), ir.IntType(TILE_COLUMNS)
        builder.store(strip, destination.address(of=_STRIP), align=4)
        nonzero = builder.bitcast(builder.fcmp_unordered("!=", strip, _STRIP(None)), bits)
        return builder.icmp_unsigned("!=", nonzero, bits(0))

    return types.boolean(source, destination), generate


multiply_tile, copy_strip = intrinsic(_multiply_tile), intrinsic(_copy_strip)
