"""What Windows and Slurm need, with stand-ins for them."""

import os
import signal
import sys
from pathlib import Path

import pytest

from tdlab.console.screen import for_shell
from tdlab.sweeps import task

TABLE = "agent=q_learning", "env=frozenlake", "eval.truth=false", "eval.diagnose=false"


@pytest.mark.filterwarnings("error:Can't write")
def test_a_checkpoint_that_cannot_be_deleted_does_not_hold_up_the_others(train, monkeypatch):
    def unlink(path, missing_ok=False, unlink=Path.unlink):
        if path.name == "step-000000000100.safetensors":
            raise PermissionError(13, "The process cannot access the file")
        unlink(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", unlink)
    run = train(*TABLE, "steps=400", "checkpoint.every=100", "checkpoint.keep=1")
    assert sorted(path.stem[-3:] for path in (run.folder / "checkpoints").iterdir()) == ["100", "400"]


def test_windows_gets_double_quotes(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        quoted = [for_shell(each) for each in (r"runs\first", r"resume='my runs\first'")]
    assert quoted == [r"runs\first", "\"resume='my runs\\first'\""]


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_slurms_notice_ends_an_evaluation_and_requeues_after_the_checkpoint(tdlab_command, tmp_path, monkeypatch):
    watch = task._Watch
    monkeypatch.setattr(task, "_Watch", lambda job, folder, apart: watch(job, folder, True))  # as in a worker
    at_requeue = []
    handler = signal.signal(signal.SIGUSR2, lambda *_: at_requeue.extend(tmp_path.glob("all/*/checkpoints/*")))
    env = "env=gym", "env.id=unusual_envs:Noticed-v0"
    try:
        tdlab_command(
            "train", "-m", "agent=sarsa", *env, "steps=100", "eval.every=50", "eval.episodes=30", "run_dir=all"
        )
    finally:
        signal.signal(signal.SIGUSR2, handler)
    assert [path.stem for path in at_requeue] == ["step-000000000050"]


@pytest.mark.slow
def test_submitits_files_are_under_run_dir_and_its_workers_take_any_whole_number(tdlab_command, tmp_path):
    pytest.importorskip("submitit")
    assert tdlab_command("train", "hydra/launcher=submitit_local", *TABLE, "steps=1e2", "run_dir=all")[1] is None
    assert list(tmp_path.glob("all/.submitit/*/*_log.out"))
    assert not (tmp_path / "runs").exists()
