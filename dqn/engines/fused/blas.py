"""SciPy's BLAS, called from kernels. Unlike `np.dot`, it allocates nothing and compiles at once."""

import ctypes
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from dqn.jit import subroutine
from dqn.jit.numba_internals import cgutils
from dqn.scipy_blas import cython_blas

Array = NDArray[np.float32]

_PLAIN, _TRANSPOSED = ord("N"), ord("T")


def _address_in(capsule: object) -> int:
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(signature(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name))


def _routine(name: str, pointers: int, result: Any = types.void) -> Any:
    """Link by name. An address would be valid in this process only, and so keep kernels out of the cache."""
    binding.add_symbol(f"dqn_{name}", _address_in(cython_blas().__pyx_capi__[name]))
    return types.ExternalFunction(f"dqn_{name}", result(*[types.uintp] * pointers))


_sgemm, _sgemv, _sdot = _routine("sgemm", 13), _routine("sgemv", 11), _routine("sdot", 5, types.float32)


def _address_of(_: Any, value: Any) -> Any:
    """Fortran takes scalars by reference. On a little-endian CPU, an int64 also reads as an int32 or a char."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once_value(builder, arguments[0]), cgutils.intp_t)

    return types.uintp(value), generate


_ref = intrinsic(_address_of)


@subroutine
def _layout(matrix: Array) -> tuple[int, int]:
    """How BLAS, which stores columns, must read `matrix` to see its transpose: the flag and the leading dimension."""
    if matrix.strides[1] == matrix.itemsize:
        return _PLAIN, max(matrix.strides[0] // matrix.itemsize, matrix.shape[1])
    return _TRANSPOSED, max(matrix.strides[1] // matrix.itemsize, matrix.shape[0])


@subroutine
def gemm(a: Array, b: Array, out: Array) -> None:
    """out = a @ b, which BLAS sees as outᵀ = bᵀ aᵀ. `out` is contiguous, and `a` and `b` are so or are transposes."""
    (rows, columns), depth = out.shape, len(b)
    (a_flag, a_stride), (b_flag, b_stride) = _layout(a), _layout(b)
    _sgemm(
        *(_ref(b_flag), _ref(a_flag), _ref(columns), _ref(rows), _ref(depth)),
        *(_ref(np.float32(1)), b.ctypes.data, _ref(b_stride), a.ctypes.data, _ref(a_stride)),
        *(_ref(np.float32(0)), out.ctypes.data, _ref(columns)),
    )


@subroutine
def matvec(a: Array, x: Array, out: Array) -> None:
    """out = a @ x, all three contiguous. A vector may be a matrix of one column."""
    rows, depth = a.shape
    _sgemv(
        *(_ref(_TRANSPOSED), _ref(depth), _ref(rows)),
        *(_ref(np.float32(1)), a.ctypes.data, _ref(depth), x.ctypes.data, _ref(1)),
        *(_ref(np.float32(0)), out.ctypes.data, _ref(1)),
    )


@subroutine
def dot(x: Array, y: Array) -> np.float32:
    """The inner product of `x` with as many entries of `y`, both contiguous."""
    return np.float32(_sdot(_ref(len(x)), x.ctypes.data, _ref(1), y.ctypes.data, _ref(1)))
