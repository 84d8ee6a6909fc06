import os
import subprocess
import sys

import pytest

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
