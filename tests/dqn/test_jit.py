import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dqn
from dqn.jit.cache_key import dependencies

PACKAGE = Path(dqn.__file__).parent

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
from pathlib import Path
from dqn.jit.cache_key import cache_key
from dqn.engines.fused import tile
print(tile.TILE_COLUMNS, cache_key(Path(tile.__file__)))
"""


def width_and_cache(features, **variables):
    command, environment = [sys.executable, "-c", FOLDER, features], os.environ | variables
    return tuple(subprocess.check_output(command, env=environment, text=True).split())


@pytest.mark.slow
@pytest.mark.parametrize("variables", [{}, {"NUMBA_CPU_NAME": "generic"}])
def test_processors_with_different_tiles_never_share_a_cache(variables):
    (wide, first), (narrow, second) = (width_and_cache(each, **variables) for each in ("+avx,+avx512f", "+avx"))
    assert (wide, narrow) == (("8", "8") if variables else ("32", "16"))
    assert (first == second) == (wide == narrow)


@pytest.mark.slow
def test_a_read_only_install_is_compiled_again_when_what_a_kernel_imports_changes(tmp_path):
    package = tmp_path / "dqn"
    shutil.copytree(PACKAGE / "jit", package / "jit", ignore=shutil.ignore_patterns("__pycache__"))
    files = {
        "__init__.py": "",
        "__pycache__": "",  # a file in the folder's place, since permissions don't stop root
        "loop.py": "from dqn.jit import kernel\nfrom dqn.sizes import WIDTH\n@kernel\ndef f(x): return WIDTH * x",
        "sizes.py": "from dqn import (\n    units,\n)\nWIDTH = units.UNIT",
    }
    for name, text in files.items():
        (package / name).write_text(text)
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    command = [sys.executable, "-B", "-c", "from dqn.loop import f; print(f(2), len(f.stats.cache_hits))"]

    def result_and_cache_hits(changed, text):
        (package / changed).write_text(text)
        return subprocess.check_output(command, env=environment, cwd=tmp_path, text=True).split()

    assert result_and_cache_hits("units.py", "UNIT = 8") == ["16", "0"]
    assert result_and_cache_hits("unrelated.py", "UNIT = 9") == ["16", "1"]
    assert result_and_cache_hits("units.py", "UNIT = 16") == ["32", "0"]


def test_the_key_covers_every_import_that_import_linter_finds():
    graph = pytest.importorskip("grimp").build_graph("dqn", cache_dir=None)

    def file_of(module):
        path = PACKAGE.parent.joinpath(*module.split("."))
        return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")

    for module in graph.find_modules_that_directly_import("dqn.jit"):
        assert set(map(file_of, graph.find_upstream_modules(module))) <= dependencies(file_of(module))


def test_the_key_covers_implementations_that_a_kernel_does_not_import(tmp_path):
    (tmp_path / "declaring.py").write_text("\n@by_type\ndef loss(head): ...\n")
    implementing = {path for path in PACKAGE.rglob("*.py") if "@implementation(" in path.read_text(encoding="utf-8")}
    assert implementing
    assert implementing <= dependencies(tmp_path / "declaring.py")
