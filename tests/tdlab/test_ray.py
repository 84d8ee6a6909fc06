"""Environments and candidates on Ray. The tests that start it are in on_two_ray_nodes.py."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import pytest

import dqn
import tdlab

PLUGINS = Path(__file__).parents[1] / "plugins"


@pytest.mark.slow
def test_on_a_cluster_of_two_nodes():
    if not shutil.which("unshare") or subprocess.run(["unshare", "-n", "true"], check=False).returncode:
        pytest.skip("needs a network namespace")
    tests = ["-m", "pytest", "-p", "no:cacheprovider", Path(__file__).with_name("on_two_ray_nodes.py")]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:  # a socket needs a short path
        own = {"RAY_TMPDIR": folder, "HOME": folder, "RAY_USAGE_STATS_ENABLED": "0"}
        command = ["unshare", "-n", sys.executable, PLUGINS / "loopback_only.py", *tests]
        done = subprocess.run(command, env=os.environ | own, capture_output=True, text=True, timeout=900, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def without_ray(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)


@pytest.mark.usefixtures("without_ray")
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("env.ray.workers=2", 'env.ray.workers needs the ray extra. In the tdlab checkout, run: pip install ".[ray]"'),
        ("agent=auto agent.ray_address=local", "agent.ray_address needs the ray extra"),
        ("env.ray.workers=-1", "env.ray.workers must be a whole number of at least 0"),
        ("env.ray.workers=2 env.ray.timeout=0", "env.ray.timeout must be a number above 0"),
        ("env.ray.workers=2 env.ray.address=head", "env.ray.address must be local, auto, or the host and port"),
        ("env.ray.workers=2 env.ray.address=head:99999", "env.ray.address must be local, auto, or the host and port"),
        ("agent=auto agent.ray_address=6379", "agent.ray_address must be local, auto, or the host and port"),
        ("env.ray.address=auto", "Say how many: env.ray.workers=8"),
        ("env.ray.workers=2 agent=q_learning env=frozenlake", "is for the deep agents"),
        ("env.ray.workers=2 env.num_envs=4", "env.num_envs=4 doesn't go with env.ray.workers=2"),
        ("env.ray.workers=2 env.processes=2", "env.processes doesn't go with"),
        ("env.ray.workers=2 env.native=true", "env.native doesn't go with"),
        ("env.ray.workers=2 env.single=true", "env.single doesn't go with"),
        ("env.ray.workers=2 deterministic=true", "so the run is not bit-exact"),
    ],
)
def test_what_cannot_work_is_refused_before_ray_starts(arguments, words, train_fully):
    run = train_fully(*arguments.split())
    assert words in run.error
    assert not run.folder.exists()


@pytest.mark.usefixtures("without_ray")
def test_the_library_names_the_missing_extra():
    with pytest.raises(dqn.SettingError, match="need the ray extra"):
        dqn.RayWorkers(lambda: gym.make("CartPole-v1"), 2)


def test_an_environment_that_exists_once_is_refused(tmp_path):
    with pytest.raises(tdlab.TdlabError, match=r"env.single doesn't go with env.ray.workers=1"):
        tdlab.train(gym.make("CartPole-v1"), run_dir=tmp_path, config={"env.ray.workers": 1})
