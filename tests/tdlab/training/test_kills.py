"""Real processes, stopped at seeded random moments."""

import json
import os
import random
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from finished_runs import learned, steps_in_tensorboard

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")]
TRAIN = [sys.executable, str(Path(__file__).parents[3] / "train.py")]
OFTEN = ["checkpoint.every=700", "eval.every=5000", "log.every=500", "eval.episodes=1", "eval.final_episodes=2"]
DEEP, TABLE = (
    ["agent/replay=prioritized", "steps=20000", *OFTEN],
    ["agent=sarsa", "env=blackjack", "steps=20000", *OFTEN],
)


def started(arguments, folder, past):
    """Once it has a checkpoint after that step."""
    hear_ctrl_c = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}  # a background job ignores it
    process = subprocess.Popen(
        [*TRAIN, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **hear_ctrl_c
    )
    while not any(int(path.stem[5:]) > past for path in folder.glob("checkpoints/step-*")):
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.002)
    return process


@pytest.mark.parametrize("case", [DEEP, TABLE], ids=["deep", "table"])
def test_kills_between_and_during_writes_change_nothing(case, train_fully, tdlab_command):
    whole, folder, chance = train_fully(*case), Path("killed"), random.Random(0)
    for number, past in enumerate([1000, 7000, 13000]):
        with started(["resume=killed"] if number else [*case, "run_dir=killed"], folder, past) as process:
            time.sleep(chance.uniform(0, 0.03))
            while number == 1 and process.poll() is None and not any(folder.glob("checkpoints/.*.draft")):
                pass
            process.kill()
        assert process.returncode == -signal.SIGKILL
    assert tdlab_command("train", "resume=killed")[1] is None
    assert learned(folder) == learned(whole.folder)
    assert steps_in_tensorboard(folder, "train/epsilon") == list(range(500, 20001, 500))
    assert not list(folder.rglob(".*"))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_loses_no_step_and_prints_the_command_that_resumes(stop, train_fully, tdlab_command):
    whole, folder = train_fully(*TABLE), Path("a (1)")
    with started([*TABLE, f"run_dir='{folder}'"], folder, 3000) as process:
        process.send_signal(stop)
        output, _ = process.communicate(timeout=60)
    result = json.loads((folder / "result.json").read_text())
    assert (process.returncode, result["status"]) == (128 + stop, "interrupted")
    command = shlex.split(next(line for line in output.splitlines() if line.startswith("  resume")))
    assert f"at step {result['steps']:,}" in tdlab_command(*command[2:])[0]
    assert learned(folder) == learned(whole.folder)
