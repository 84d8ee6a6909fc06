"""Each use of Numba beyond its stable API does what the kernels rely on. Run these before raising its bound."""

import numba
import numpy as np
import pytest
from numba.extending import intrinsic

from dqn.jit import numba_internals
from dqn.replay.frames import array_at


def double(x):
    return 2 * x


def test_the_lean_options_turn_off_reference_counts_and_the_c_wrapper():
    first = numba.njit(**numba_internals.LEAN_OPTIONS)(lambda array: array[1:][0])
    assert first(np.arange(3.0)) == 1
    code = first.inspect_llvm(first.signatures[0])
    assert "@NRT_incref" not in code
    assert "cfunc." not in code
    with pytest.raises(Exception, match="NRT"):
        numba.njit(**numba_internals.LEAN_OPTIONS)(lambda: np.empty(1)[0])()


def test_the_key_is_in_the_name_of_a_kernels_cache_files(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert numba.njit(cache=True)(numba_internals.with_cache_key(lambda x: 2 * x, "c0ffee"))(2) == 4
    assert list(tmp_path.rglob("*c0ffee*.nbi"))


def test_compiling_gives_an_entry_point_and_is_reported():
    compiled = []
    numba_internals.on_compile(compiled.append)
    assert numba_internals.compile_for(numba.njit(double), 0.0)(1.5) == 3
    assert double in compiled


def test_a_linked_function_is_optimized_only_within_its_caller():
    linked, plain = (numba.njit(**options)(lambda x: x + 1 + 2) for options in (numba_internals.LINKED_ONLY, {}))
    assert numba.njit(lambda x: linked(x) + plain(x))(1) == 8
    inferred = [
        "nounwind" in each.inspect_llvm(each.signatures[0]).split("attributes #0")[1].split("\n")[0]
        for each in (linked, plain)
    ]
    assert inferred == [False, True]


def test_an_intrinsic_reads_an_arrays_strides():
    @intrinsic
    def first_stride(_, array):
        def generate(context, builder, signature, values):
            return numba_internals.unpack_array(context, builder, array, values[0])[3][0]

        return numba.intp(array), generate

    assert numba.njit(lambda array: first_stride(array))(np.zeros((2, 5), np.float32)) == 20


def test_an_intrinsic_moves_an_array_to_an_address():
    numbers = np.arange(9.0)
    total = numba.njit(**numba_internals.LEAN_OPTIONS)(lambda address, example: array_at(address, example).sum())
    assert total(numbers[4:].ctypes.data, np.zeros(3)) == 4 + 5 + 6


def test_cpu_features_are_signed_names():
    assert all(feature[0] in "+-" for feature in numba_internals.cpu_features() if feature)


def test_a_cached_function_is_loaded_without_getting_ready_to_compile(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    first, second = (numba_internals.cached(numba.njit(double)) for _ in range(2))
    assert first(2) == 4
    monkeypatch.setattr(second.targetctx, "refresh", None)
    assert numba_internals.compile_for(second, 0)(3) == 6
    assert sum(second.stats.cache_hits.values()) == 1
