"""Real launchers, in processes of their own."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from finished_runs import learned

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="sends signals and makes a namespace"),
]
PLUGINS = Path(__file__).parents[2] / "plugins"
TRAIN = [str(Path(__file__).parents[3] / "train.py")]
OWN_ENV = ["env=gym", "env.id=toy_envs:Corridor-v0", "steps=1300", "eval.final_episodes=2", "eval.episodes=1"]
SLOW = ["agent=sarsa", "env=blackjack", "steps=16000", "checkpoint.every=1000", "eval.final_episodes=2"]


@pytest.fixture
def start(tdlab_command):
    """In the test's folder, which holds the user's module."""
    shutil.copy(PLUGINS / "toy_envs.py", ".")

    def popen(*arguments, before=()):
        return subprocess.Popen(
            [*before, sys.executable, *arguments],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=os.environ | {"RAY_USAGE_STATS_ENABLED": "0"},
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    return popen


def ended(process, status=0):
    output = process.communicate(timeout=240)[0]
    assert process.returncode == status, output
    assert "Traceback" not in output
    return output


def wait_for(process, pattern):
    while not any(Path().glob(pattern)):
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.005)


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local", "ray"])
def test_a_seed_gives_the_same_weights_under_every_launcher(launcher, start, train_fully):
    arguments, before = [*TRAIN, "-m", *OWN_ENV, "seed=0,1", f"hydra/launcher={launcher}", "run_dir=s"], []
    if launcher == "ray":  # it looks for other machines when it starts
        if not shutil.which("unshare") or subprocess.run(["unshare", "-n", "true"], check=False).returncode:
            pytest.skip("needs a network namespace")
        arguments, before = [PLUGINS / "loopback_only.py", *arguments], ["unshare", "-n"]
    assert "2 finished" in ended(start(*arguments, before=before))
    assert learned(Path("s/1-seed_1")) == learned(train_fully(*OWN_ENV, "seed=1").folder)


def test_a_job_that_kills_its_worker_is_recorded_and_the_rest_finish(start):
    fragile = "agent=sarsa", *OWN_ENV, "env.id=toy_envs:Fragile-v0", "+env.kwargs.dies=0,1,null"
    assert "process died" in ended(start(*TRAIN, "-m", *fragile, "hydra/launcher=joblib", "run_dir=s"), 1)
    results = [json.loads(path.read_text()) for path in sorted(Path("s").glob("*/result.json"))]
    assert [result["status"] for result in results] == ["finished", "failed", "finished"]


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_sweep_goes_on_from_its_checkpoints(stop, start, tdlab_command, train_fully):
    process = start(*TRAIN, "-m", *SLOW, "seed=0,1,2", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "run_dir=s")
    wait_for(process, "s/2-*/checkpoints/step-*")
    os.killpg(process.pid, stop)
    ended(process, -stop if stop == signal.SIGKILL else 130)
    output, error = tdlab_command("train", "resume=s", "hydra/launcher=basic")
    assert error is None
    assert "at step " in output
    assert learned(Path("s/2-seed_2")) == learned(train_fully(*SLOW, "seed=2").folder)


def test_a_requeued_job_finds_its_own_checkpoint(start, train_fully):
    requeuing = "hydra/launcher=submitit_local", "hydra.launcher.timeout_min=9"
    process = start(*TRAIN, "-m", *SLOW, "seed=4", *requeuing, "run_dir=s")
    wait_for(process, "s/*/checkpoints/step-*")
    [folder] = Path("s").glob("0*")
    [events] = folder.glob("events.*")  # its name ends in the worker's process id
    os.kill(int(events.suffix[1:]), signal.SIGUSR2)
    ended(process)
    assert "resumed" in (folder / "output.txt").read_text()
    assert learned(folder) == learned(train_fully(*SLOW, "seed=4").folder)
