"""LayerNorm (Ba et al., 2016) over the rows of each column, between a layer's bias and its ReLU."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dqn.engines.fused.blas import Array
from dqn.engines.fused.tile import TILE_COLUMNS
from dqn.engines.fused.vectors import array_arguments, broadcast
from dqn.jit import subroutine
from dqn.jit.numba_internals import cgutils

EPSILON = np.float32(1e-5)  # torch's default
_FEW = 4  # columns


def _normalizing(columns: int) -> Any:
    """`layer_norm` for the first `columns` columns, as LLVM code that keeps their sums in registers."""
    strip = ir.VectorType(ir.FloatType(), columns)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        z, bias, gain, shift, normalized, inverse_std = array_arguments(context, builder, signature, values)

        def of_unit(parameter: Any, unit: Any) -> Any:
            return broadcast(builder, parameter.load(unit), strip)

        def biased(unit: Any) -> Any:
            return builder.fadd(z.load(unit, of=strip), of_unit(bias, unit))

        def mean_of(term: Any) -> Any:
            total = cgutils.alloca_once_value(builder, strip(None))
            with cgutils.for_range(builder, z.shape[0]) as loop:
                builder.store(builder.fadd(builder.load(total), term(loop.index)), total)
            units = builder.sitofp(z.shape[0], ir.FloatType())
            return builder.fdiv(builder.load(total), broadcast(builder, units, strip))

        def squared_deviation(unit: Any) -> Any:
            deviation = builder.fsub(biased(unit), mean)
            return builder.fmul(deviation, deviation)

        mean = mean_of(biased)
        variance = builder.fadd(mean_of(squared_deviation), strip([float(EPSILON)] * columns))
        root = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(strip, [strip]), f"llvm.sqrt.v{columns}f32"
        )
        scale = builder.fdiv(strip([1.0] * columns), builder.call(root, [variance]))
        builder.store(scale, inverse_std.address(of=strip), align=4)
        with cgutils.for_range(builder, z.shape[0]) as loop:
            unit = loop.index
            x = builder.fmul(builder.fsub(biased(unit), mean), scale)
            y = builder.fadd(builder.fmul(of_unit(gain, unit), x), of_unit(shift, unit))
            rectified = builder.select(builder.fcmp_ordered("<", y, strip(None)), strip(None), y)
            builder.store(x, normalized.address(unit, of=strip), align=4)
            builder.store(rectified, z.address(unit, of=strip), align=4)

    def normalize(_: Any, z: Any, bias: Any, gain: Any, shift: Any, normalized: Any, inverse_std: Any) -> Any:
        return types.void(z, bias, gain, shift, normalized, inverse_std), generate

    return intrinsic(normalize)


_normalize_strip, _normalize_few, _normalize_one = map(_normalizing, (TILE_COLUMNS, _FEW, 1))


@subroutine
def layer_norm(z: Array, bias: Array, gain: Array, shift: Array, normalized: Array, inverse_std: Array) -> None:
    """With x = z + bias: x̂ = (x − mean x) / √(var x + ε) into `normalized`, and ReLU(gain · x̂ + shift) in place of z.

    A NaN stays one.
    """
    batch = z.shape[1]
    strips, few = batch - batch % TILE_COLUMNS, batch - batch % _FEW
    for i in range(0, strips, TILE_COLUMNS):
        _normalize_strip(z[:, i:], bias, gain, shift, normalized[:, i:], inverse_std[i:])
    for i in range(strips, few, _FEW):
        _normalize_few(z[:, i:], bias, gain, shift, normalized[:, i:], inverse_std[i:])
    for i in range(few, batch):
        _normalize_one(z[:, i:], bias, gain, shift, normalized[:, i:], inverse_std[i:])


@subroutine
def layer_norm_backward(grad: Array, gain: Array, normalized: Array, inverse_std: Array, scratch: Array) -> None:
    """With g = gain · ∂y: ∂z = (g − mean g − x̂ · mean g x̂) / σ in place of ∂y, and ∂y · x̂ in place of x̂."""
    units, batch = grad.shape
    share = np.float32(1 / units)
    mean, covariance = scratch[0], scratch[1]
    for i in range(batch):
        mean[i] = covariance[i] = 0
    for unit in range(units):
        scale = gain[unit] * share
        for i in range(batch):
            mean[i] += scale * grad[unit, i]
            covariance[i] += scale * grad[unit, i] * normalized[unit, i]
    for unit in range(units):
        scale = gain[unit]
        for i in range(batch):
            x, outer = normalized[unit, i], grad[unit, i]
            grad[unit, i] = (scale * outer - mean[i] - x * covariance[i]) * inverse_std[i]
            normalized[unit, i] = outer * x
