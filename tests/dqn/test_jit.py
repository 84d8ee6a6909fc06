import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dqn

SCRIPT = """
import hashlib, gymnasium, dqn
network = dqn.Network([40, 24], layer_norm=True, dueling=True)
agent = dqn.DQN(gymnasium.make("CartPole-v1"), steps=2000, network=network, replay=dqn.Replay("prioritized"))
agent.advance(2000)
print(hashlib.sha256(b"".join(p.detach().numpy().tobytes() for p in agent.network.parameters())).hexdigest())
"""


@pytest.mark.slow
def test_compiling_is_announced_once_and_cached_code_gives_the_same_bits(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, cached = (
        subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert fresh.stderr.count("Compiling kernels") == 1
    assert "Compiling kernels" not in cached.stderr
    assert fresh.stdout == cached.stdout


FOLDER = """
import sys
from numba.core import codegen
codegen.get_host_cpu_features = lambda: sys.argv[1]
from dqn import jit
from dqn.engines.fused import tile
print(tile.TILE_COLUMNS, jit._cache_name())
"""


def width_and_cache(features, cwd=None, **variables):
    command, environment = [sys.executable, "-c", FOLDER, features], os.environ | variables
    return tuple(subprocess.check_output(command, env=environment, cwd=cwd, text=True).split())


@pytest.mark.slow
@pytest.mark.parametrize("variables", [{}, {"NUMBA_CPU_NAME": "generic"}])
def test_processors_with_different_tiles_never_share_a_cache(variables):
    (wide, first), (narrow, second) = (width_and_cache(each, **variables) for each in ("+avx,+avx512f", "+avx"))
    assert (wide, narrow) == (("8", "8") if variables else ("32", "16"))
    assert (first == second) == (wide == narrow)


@pytest.mark.slow
def test_a_change_to_a_module_that_kernels_import_renews_the_cache(tmp_path):
    shutil.copytree(Path(dqn.__file__).parent, tmp_path / "dqn", ignore=shutil.ignore_patterns("__pycache__"))
    before = width_and_cache("+avx", tmp_path)
    with (tmp_path / "dqn/memory.py").open("a") as file:
        file.write("CHANGED = 1\n")
    assert width_and_cache("+avx", tmp_path) != before
