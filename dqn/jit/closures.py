"""Calling, from a cached kernel, code that was compiled after it: a user's function, or NumPy's generator.

The kernel is given addresses, which are plain integers, so one compiled kernel serves every such function.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dqn.jit.numba_internals import address_of, borrowed, call_at, cgutils, compile_for, size_of


class Bound(NamedTuple):
    """A closure as a kernel takes it."""

    code: int
    arguments: int


class Closure:
    """A Numba function `function(arguments, command)`, with a tuple of `arguments` that is unboxed only once.

    The command and the result are integers. The arrays and generators among the arguments are shared, not copied.
    """

    def __init__(self, function: Any, arguments: tuple[Any, ...]) -> None:
        size, self._store, self._enter, code = _entry_points(function, numba.typeof(arguments))
        self._memory = np.zeros(size // 8 + 1, np.int64)
        self.bound = Bound(code, self._memory.ctypes.data)
        self.bind(arguments)

    def bind(self, arguments: tuple[Any, ...]) -> None:
        """Take other arguments of the same types."""
        self._arguments = arguments  # the stored ones own nothing, so these keep their memory alive
        self._store(self.bound.arguments, arguments)

    def __call__(self, command: int) -> int:
        return self._enter(self.bound.arguments, command)


@cache
def _entry_points(function: Any, kind: Any) -> tuple[int, Callable[..., None], Callable[[int, int], int], int]:
    """The bytes that arguments of this kind take, what stores them, and what calls `function` on them."""

    def load_at(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(builder.inttoptr(values[0], context.get_value_type(kind).as_pointer()), align=8)

        return kind(address), generate

    load = intrinsic(load_at)
    store = numba.njit(lambda address, arguments: _store(address, arguments)).compile((types.int64, kind))
    enter = numba.njit(lambda address, command: np.int64(function(load(address), command)))
    return size_of(enter, kind), store, compile_for(enter, 0, 0), address_of(enter)


def _store_at(_: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = borrowed(context, builder, arguments, values[1])
        builder.store(value, builder.inttoptr(values[0], value.type.as_pointer()), align=8)

    return types.void(address, arguments), generate


def _call(_: Any, bound: Any, command: Any) -> Any:
    """Call a closure with a command. What it raises passes through the kernel."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code, arguments = cgutils.unpack_tuple(builder, values[0])
        return call_at(context, builder, code, types.int64(types.int64, types.int64), [arguments, values[1]])

    return types.int64(bound, types.int64), generate


class BitStream(NamedTuple):
    """The C interface of a NumPy generator. It is valid while that generator lives, whatever its state is set to."""

    state: int
    next_double: int
    next_uint32: int


def bit_stream(rng: np.random.Generator) -> BitStream:
    interface = rng.bit_generator.ctypes
    functions = (
        ctypes.cast(each, ctypes.c_void_p).value or 0 for each in (interface.next_double, interface.next_uint32)
    )
    return BitStream(interface.state_address, *functions)


def _drawing(field: str, result: Any) -> Any:
    def draw(_: Any, stream: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            addresses = dict(zip(BitStream._fields, cgutils.unpack_tuple(builder, values[0]), strict=True))
            kind = ir.FunctionType(context.get_value_type(result), [cgutils.voidptr_t])
            state = builder.inttoptr(addresses["state"], cgutils.voidptr_t)
            return builder.call(builder.inttoptr(addresses[field], kind.as_pointer()), [state])

        return result(stream), generate

    return intrinsic(draw)


_store, call = intrinsic(_store_at), intrinsic(_call)
next_double, next_uint32 = _drawing("next_double", types.float64), _drawing("next_uint32", types.uint32)
