"""Every use of Numba beyond its stable API. pyproject.toml bounds Numba's version, and a test holds each use."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, cgutils, codegen, compiler, event
from numba.core.runtime import rtsys

__all__ = [
    "LEAN_OPTIONS",
    "LINKED_ONLY",
    "address_of",
    "borrowed",
    "cached",
    "call_at",
    "cgutils",
    "compile_for",
    "cpu_features",
    "moved_to",
    "on_compile",
    "size_of",
    "unpack_array",
    "with_cache_key",
]

# Kernels allocate nothing, so they can do without reference counts, which cost an atomic operation per array view.
# They are never called from C either, and leaving out that wrapper shortens compilation.
LEAN_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}


class _LinkedLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Numba optimizes each function and makes machine code of it, and does both again within each of its callers."""

    _final_module: Any

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Numba needs the module's variables in memory. LLVM makes no code of what is said to be available."""
        whole = self._final_module
        self._final_module = whole.clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()
        self._final_module = whole


class _LinkingCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LinkedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


LINKED_ONLY = {"pipeline_class": _LinkingCompiler}  # for a function whose code is only ever a part of its callers'


def with_cache_key(function: Callable[..., Any], key: str) -> Callable[..., Any]:
    """Give a function separate cache files for each `key`, in whichever folder. Numba names them by `__qualname__`."""
    function.__qualname__ += f"_{key}"
    return function


class _QuickCache(caching.FunctionCache):  # type: ignore[misc]
    """Before it loads anything, Numba's own imports all that it can compile, and scipy.linalg with it."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # its symbols are all that machine code needs of that
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def cached(dispatcher: Any) -> Any:
    """As with `cache=True`, for a function of numbers, arrays and tuples alone."""
    dispatcher._cache = _QuickCache(dispatcher.py_func)
    return dispatcher


def compile_for(dispatcher: Any, *examples: object) -> Any:
    """The compiled entry point for arguments typed like `examples`. It does not check the types of its arguments."""
    return dispatcher.compile(tuple(numba.typeof(example) for example in examples))


def cpu_features() -> list[str]:
    """The features of this CPU that Numba compiles for, such as "+avx". NUMBA_CPU_NAME=generic leaves none."""
    chosen = numba.config.CPU_FEATURES
    return list((codegen.get_host_cpu_features() if chosen is None else chosen).split(","))


def unpack_array(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any, Any, Any]:
    """The data pointer, item type, shape and strides of an intrinsic's array argument, as LLVM values."""
    array = context.make_array(kind)(context, builder, value)
    shape, strides = cgutils.unpack_tuple(builder, array.shape), cgutils.unpack_tuple(builder, array.strides)
    return array.data, context.get_data_type(kind.dtype), shape, strides


def moved_to(context: Any, builder: Any, kind: Any, value: Any, address: Any) -> Any:
    """An intrinsic's array argument with its data at another address. It is valid only without reference counts."""
    array = context.make_array(kind)(context, builder, value)
    array.data = builder.inttoptr(address, array.data.type)
    return array._getvalue()


def borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An intrinsic's argument without the reference counts of the arrays and generators in it."""
    if isinstance(kind, numba.types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        return context.make_tuple(builder, kind, [borrowed(context, builder, *part) for part in parts])
    if not isinstance(kind, numba.types.Array | numba.types.NumPyRandomGeneratorType):
        return value
    fields = context.make_helper(builder, kind, value)
    fields.meminfo = fields.meminfo.type(None)
    return fields._getvalue()


def size_of(dispatcher: Any, kind: Any) -> int:
    """The bytes that a value of this Numba type takes in that function."""
    return int(dispatcher.targetctx.get_abi_sizeof(dispatcher.targetctx.get_value_type(kind)))


def address_of(dispatcher: Any) -> int:
    """That of the machine code of a function that is compiled for one signature."""
    (result,) = dispatcher.overloads.values()
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def call_at(context: Any, builder: Any, address: Any, signature: Any, values: list[Any]) -> Any:
    """In an intrinsic, call the function at an `address_of`, and pass on what it raises."""
    convention, kinds = context.call_conv, (signature.return_type, signature.args)
    function = builder.inttoptr(address, convention.get_function_type(*kinds).as_pointer())
    status, result = convention.call_function(builder, function, *kinds, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def on_compile(callback: Callable[[Callable[..., Any]], None]) -> None:
    """Call `callback` with each Python function that Numba starts to compile. A load from the cache doesn't count."""

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, compilation: Any) -> None:
            callback(compilation.data["dispatcher"].py_func)

        def on_end(self, compilation: Any) -> None:
            pass

    event.register("numba:compile", Listener())
