import json
import os
import signal
import subprocess
import sys

import pytest

import tdlab

FAULTY = ["env=gym", "env.id=toy_envs:Faulty-v0", "+env.kwargs.at=777"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("observation", "The observation"), ("reward", "The reward"), ("crash", "RuntimeError: the simulator fell over")],
)
@pytest.mark.draws
def test_a_fault_stops_the_run_with_its_step_and_keeps_what_was_saved(train, fault, cause):
    run = train(*FAULTY, f"+env.kwargs.fault={fault}")
    assert f"Step 777: {cause}" in run.error
    assert (run.result["status"], run.result["eval_return"]) == ("failed", None)
    assert cause in run.result["error"]
    assert max(run.curve("train/epsilon")) == 700
    assert tdlab.load(run.folder, best=True).act([0, 0]) in (0, 1)
    if fault == "crash":
        assert tdlab.load(run.folder).act([0, 0]) in (0, 1)


def test_a_full_disk_leaves_the_last_whole_policy(train, monkeypatch):
    import dqn

    def save_once(policy, path, save=dqn.Policy.save):
        if (path.parent / "best_policy.safetensors").exists():
            path.write_bytes(b"half")
            raise OSError(28, "No space left on device")
        save(policy, path)

    monkeypatch.setattr(dqn.Policy, "save", save_once)
    run = train()
    assert "No space left on device" in run.error
    assert tdlab.load(run.folder, best=True).q_values([0, 0, 0, 0]).shape == (2,)
    assert not list(run.folder.glob(".*"))


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_ends_the_run_with_its_policy_saved(stop, tmp_path):
    command = [sys.executable, "-m", "tdlab", "train", "steps=100000000", "eval.every=2000", "run_dir=run"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    hear_ctrl_c = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}  # a background job ignores it
    with subprocess.Popen(command, cwd=tmp_path, **pipes, **hear_ctrl_c) as process:
        try:
            next(line for line in process.stdout if "evaluation" in line)
            process.send_signal(stop)
            output, _ = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 128 + stop
    assert "Traceback" not in output
    assert json.loads((tmp_path / "run/result.json").read_text())["status"] == "interrupted"
    assert tdlab.load(tmp_path / "run").act([0, 0, 0, 0]) in (0, 1)
