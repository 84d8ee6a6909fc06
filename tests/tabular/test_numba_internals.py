"""What we assume of Numba beyond its documentation holds in the installed release."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from tabular import jit, numba_internals
from tabular.bellman_operators import end_components
from tabular.numba_internals import prefetch


def test_prefetch_compiles_to_the_llvm_instruction():
    def first(array):
        prefetch(array, 0, len(array))
        return array[0]

    numba_internals.register_prefetch()
    compiled = numba.njit(first)
    assert compiled(np.arange(3.0, 99)) == 3
    assert "llvm.prefetch" in compiled.inspect_llvm(compiled.signatures[0])


def test_the_option_turns_reference_counting_off():
    with pytest.raises(Exception, match="NRT required but not enabled"):
        numba.njit(**numba_internals.NO_REFERENCE_COUNTING)(lambda: [1, 2][0])()


def test_the_cache_key_covers_numbas_settings_but_not_its_folder(monkeypatch):
    key = jit.cache_key(prefetch)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "elsewhere")
    assert jit.cache_key(prefetch) == key
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    assert jit.cache_key(prefetch) != key


def test_the_cache_key_covers_what_a_kernels_file_imports_through_another(monkeypatch):
    key = jit.cache_key(end_components.EndComponents.__init__)
    monkeypatch.setattr("tabular.arrays.tables.NO_ACTION", -2)
    assert jit.cache_key(end_components.EndComponents.__init__) != key


@pytest.mark.slow
def test_a_cached_kernel_is_reused_until_a_constant_from_another_file_changes(tmp_path):
    (tmp_path / "loop.py").write_text("from sizes import WIDTH\n\ndef scaled(x):\n    return WIDTH * x\n")
    script = "import loop, tabular; f = tabular.jit.worth_compiling(loop.scaled, 10**9)\n"
    script += "print(f(2), len(f.stats.cache_hits))"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}

    def run(width):
        (tmp_path / "sizes.py").write_text(f"WIDTH = {width}\n")
        return subprocess.check_output([sys.executable, "-B", "-c", script], env=environment, text=True).split()

    assert [run(8), run(8), run(16)] == [["16", "0"], ["16", "1"], ["32", "0"]]
