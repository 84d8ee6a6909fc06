"""Runs whose agent has several of memory, an ensemble, factored actions, a distribution, noise and priorities."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from finished_runs import learned
from harder_envs import Cue, play
from small_logs import GAMMA, shop_log

import tdlab

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error:This policy was trained with action masks")]
MEMORY = "agent.network.recurrent=gru", "agent.replay.length=4", "agent.replay.burn_in=1", "agent.batch_size=4"
OTHERS = "agent.network.members=2", "agent.distribution.kind=quantile", "agent.network.noisy=true"
SMALL = "agent/replay=prioritized", "agent.learning_starts=300", "agent.train_every=50", "agent.updates=1"


@pytest.mark.parametrize(
    "more",
    [["env.id=harder_envs:Dials", "agent.factored=true"], ["env.id=harder_envs:Cue"]],
    ids=["factored", "listed"],
)
def test_a_run_with_all_of_them_resumes_and_is_evaluated_diagnosed_and_exported(more, train, tdlab_command):
    arguments = "env=gym", *MEMORY, *OTHERS, *SMALL, *more, "eval.final_episodes=8"
    whole, stopped = train(*arguments), train(*arguments, "stop.eval_return=-1")
    assert (whole.error, stopped.result["steps"]) == (None, 400)
    assert whole.result["diagnosis"] is not None
    assert tdlab_command("train", f"resume={stopped.folder}", "stop.eval_return=null")[1] is None
    assert learned(stopped.folder) == learned(whole.folder)
    output, _ = tdlab_command("eval", str(whole.folder), "--trust", "--json")
    assert json.loads(output)["mean"] == whole.result["eval_return"]
    assert tdlab_command("export", str(whole.folder))[1] is None


def test_a_policy_with_memory_is_evaluated_one_episode_after_another(train, monkeypatch):
    monkeypatch.setattr("tdlab.evaluation.lockstep._LEAST_STEPS", 0)
    monkeypatch.setattr("tdlab.evaluation.lockstep._SECONDS_FOR_COPIES", 1)
    run = train("agent=drqn", "env=cartpole", "eval.final_episodes=20")
    policy, seeds = tdlab.load(run.folder), tdlab.evaluation.episode_seeds(0, 20, final=True)
    assert run.result["eval_return"] == np.mean([play(policy, gym.make("CartPole-v1"), seed) for seed in seeds])


@pytest.mark.draws
def test_a_run_from_a_log_with_memory_ends_well_and_says_why_it_has_no_estimate(train_fully, tdlab_command):
    shop_log().to_csv("log.csv", index=False)
    arguments = "agent=cql", "data.path=log.csv", f"gamma={GAMMA}", *MEMORY, "eval.every=50"
    run, whole = train_fully(*arguments, "steps=150", "stop.seconds=1e-9"), train_fully(*arguments, "steps=150")
    assert (run.error, run.result["status"], run.result["estimate"]) == (None, "finished", None)
    assert run.output.count("A policy with memory acts on the steps before") == 1
    assert run.result["data"]["held_out_transitions"] == 0
    assert tdlab.load(run.folder).act({"level": 0}) in set(shop_log().action)
    assert tdlab_command("train", f"resume={run.folder}", "stop.seconds=null")[1] is None
    assert (run.folder / "policy.safetensors").read_bytes() == (whole.folder / "policy.safetensors").read_bytes()
    assert "depends on the steps before" in tdlab_command("ope", str(run.folder))[1]
    assert tdlab_command("report", str(run.folder))[1] is None
    assert "stop.seconds" in train_fully(*arguments, "stop.patience=2").error


def test_memory_learns_a_cue_from_a_log_and_is_scored_in_the_environment(train, tdlab_command):
    cue = "env=gym", "env.id=harder_envs:Cue"
    source = train(*cue)
    assert (
        tdlab_command("collect", str(source.folder), "--trust", "--epsilon=1", "--episodes=300", "--out=log.csv")[1]
        is None
    )
    run = train("agent=cql", *cue, "data.path=log.csv", *MEMORY, "agent.batch_size=16", "eval.final_episodes=20")
    assert run.result["eval_return"] == 1
    assert play(tdlab.load(run.folder), Cue(), 0) == 1


class SometimesMasked(gym.Wrapper):
    def reset(self, **keywords):
        return super().reset(**keywords)[0], {"action_mask": np.int8([1, 0])}


def test_evaluation_never_warns_of_a_missing_mask(tmp_path, train, monkeypatch):
    monkeypatch.setattr("tdlab.evaluation.lockstep._LEAST_STEPS", 0)
    monkeypatch.setattr("tdlab.evaluation.lockstep._SECONDS_FOR_COPIES", 1)
    config = {"env.num_envs": 4, "eval.final_episodes": 20}
    tdlab.train(lambda: SometimesMasked(gym.make("CartPole-v1")), steps=100, run_dir=tmp_path / "run", config=config)
    (tmp_path / "model.csv").write_text("state,action,next_state,probability,reward\na,x,b,1,0\na,y,a,1,0\nb,x,a,1,1\n")
    assert train("agent=dqn", "env=file", "env.path=model.csv", "env.max_episode_steps=5").result["regret"] is not None


@pytest.mark.parametrize(
    "command",
    [["-m", "tdlab", "train", "resume=old", "steps=220"], ["-c", "import tdlab; tdlab.train(resume='old', steps=220)"]],
)
def test_what_the_library_logs_or_warns_of_reaches_the_console_as_sentences(command, tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "stored/decqn_run_format_4", tmp_path / "old")
    warning = "import warnings, dqn; m = dqn.DQN.metrics\n"
    warning += "dqn.DQN.metrics = lambda self: warnings.warn('An observation is odd.', RuntimeWarning) or m(self)\n"
    plugins = Path(__file__).parents[2] / "plugins"
    (tmp_path / "harder_envs.py").write_text((plugins / "harder_envs.py").read_text() + warning)
    done = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, text=True, check=True)
    lines = done.stderr.splitlines()
    assert "warning: An observation is odd." in lines
    assert len([line for line in lines if "not bit for bit" in line and ".py" not in line]) == 1


def test_the_advice_for_an_agent_with_memory_keeps_its_memory(train):
    lock = "env=gym", "env.id=harder_envs:Lock", "+env.kwargs.size=30"
    [finding] = train("agent=drqn", *lock).result["diagnosis"]
    assert "agent.network.members=10" in finding["advice"]
    assert train("agent=drqn", *lock, "agent.network.members=10", "steps=100").error is None


def test_a_policy_with_memory_from_a_table_exports_with_its_labels(train_fully, tdlab_command, tmp_path):
    shop_log(episodes=20).astype({"level": str}).to_csv(tmp_path / "log.csv", index=False)
    run = train_fully("agent=cql", "data.path=log.csv", "data.categories=[level]", *MEMORY, "steps=40")
    assert run.error is None
    output, error = tdlab_command("export", str(run.folder), "--out=policy.onnx")
    assert error is None
    assert "state float32" in " ".join(output.split())
