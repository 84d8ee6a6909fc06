import json
import os
import random
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import threadpoolctl
import torch
from own_simulators import Cue, Scaled

import tabular
import tdlab

pytestmark = pytest.mark.usefixtures("tdlab_command")
SHORT = {"eval.every": 200, "eval.episodes": 2, "eval.final_episodes": 5, "log.every": 100}
table = partial(tdlab.train, agent="q_learning", steps=600, config=SHORT)


def bits(run):
    return [(Path(run) / name).read_bytes() for name in ("policy.safetensors", "episodes.csv")]


def test_it_writes_what_the_command_writes(train_fully):
    command = train_fully(
        "env=cartpole", "steps=1100", "seed=2", "agent.lr=1e-3", "agent.network.hidden=[8]", "eval.final_episodes=2"
    )
    keys = {"agent": {"lr": np.float64(1e-3), "network.hidden": (8,)}, "eval.final_episodes": 2}
    run = tdlab.train("cartpole", steps=1.1e3, seed=2, run_dir="it's ${here}", config=keys)
    assert run.folder == Path("it's ${here}").resolve()
    assert bits(run.folder) == bits(command.folder)
    assert run.result == json.loads((run.folder / "result.json").read_text())
    assert run.policy.act([0, 0, 0, 0]) == tdlab.load(command.folder).act([0, 0, 0, 0])
    assert len(list(run.folder.iterdir())) == len(list(command.folder.iterdir()))


@pytest.mark.parametrize("agent", ["q_learning", "dqn"])
def test_a_name_a_function_and_a_single_object_learn_the_same(agent):
    mine, other, keys = Cue(), Cue(), SHORT | ({"agent.learning_starts": 50} if agent == "dqn" else {})
    runs = [table(env, agent=agent, config=keys) for env in ("own_simulators:Cue", Cue, mine, lambda: other)]
    assert [run.result["eval_return"] for run in runs] == [7] * 4
    assert all(bits(run.folder) == bits(runs[0].folder) for run in runs)
    assert (mine.closed, other.closed) == (False, True)


def test_planners_take_objects_models_and_files():
    lake = gym.make("FrozenLake-v1", is_slippery=False)
    assert tdlab.train(lake, "solve", config={"gamma": 0.9}).result["start_value"] == pytest.approx(0.9**5)
    run = tdlab.train(tabular.problems.four_by_three(), "policy_iteration")
    assert run.result["start_value"] == pytest.approx(0.705, abs=5e-4)  # Russell and Norvig's
    Path("line.map").write_text("S.G\n")
    assert tdlab.train("line.map", "solve", config={"gamma": 0.5}).result["start_value"] == pytest.approx(0.5)


def test_the_callers_process_is_left_as_it_was():
    def state():
        generators = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()
        threads = torch.get_num_threads(), [each["num_threads"] for each in threadpoolctl.threadpool_info()]
        handlers = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
        deterministic = torch.are_deterministic_algorithms_enabled()
        return Path.cwd(), list(sys.path), list(sys.argv), generators, threads, handlers, deterministic

    tdlab.train(Cue, steps=60, config=SHORT | {"agent.learning_starts": 20})  # loads every thread pool
    before, during = state(), []
    keys = SHORT | {"agent.learning_starts": 20, "threads": 2, "deterministic": True}
    tdlab.train(Cue, steps=60, config=keys, callbacks=[lambda _: during.append(state())])
    assert state() == before
    assert (during[0][4][0], during[0][6]) == (2, True)


APPLICATION = """
from dataclasses import dataclass
import hydra, omegaconf, tdlab
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig

@dataclass
class Own:
    seed: int = 4

ConfigStore.instance().store("config_schema", Own)

@hydra.main(config_name="config_schema", version_base="1.2")
def main(config):
    for _ in range(2):
        run = tdlab.train("forest", "solve", seed=config.seed)
    assert hydra.compose("config_schema") == {"seed": 4}
    assert (HydraConfig.get().job.name, str(hydra.version.getbase())) == ("application", "1.2")
    try:
        config.seed = 1e3
    except omegaconf.ValidationError:
        print("done", run.result["status"], config.seed)

main()
"""


@pytest.mark.slow
def test_inside_the_users_own_hydra_application():
    Path("application.py").write_text(APPLICATION)
    output = subprocess.check_output([sys.executable, "application.py", "-m", "seed=1,2"], text=True)
    assert [line for line in output.splitlines() if line.startswith("done")] == ["done finished 1", "done finished 2"]


@pytest.mark.parametrize("make", [Cue, lambda: Cue])
def test_ctrl_c_keeps_the_run_and_it_resumes_when_the_environment_is_passed_again(make, capsys, tdlab_command):
    def interrupt(event):
        if event.kind == "metrics" and event.step == 300:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        table(make(), run_dir="cut", callbacks=[interrupt])
    assert "tdlab.train(env, resume='cut')" in capsys.readouterr().out
    for command in ("train", "resume=cut"), ("eval", "cut"):
        assert "was passed from Python" in tdlab_command(*command)[1]
    resumed, whole = tdlab.train(make(), resume="cut"), table(make())
    assert bits(resumed.folder) == bits(whole.folder)
    metrics = [[line.split(",")[::2] for line in (run.folder / "metrics.csv").open()] for run in (resumed, whole)]
    assert metrics[0] == metrics[1]


def test_a_class_in_the_config_is_stored_by_its_name(tdlab_command):
    keys = {"env.wrappers": [Scaled, {"_target_": Scaled, "factor": 5}], "env.kwargs": {"length": 3}}
    assert table(Cue, config=SHORT | keys).result["eval_return"] == 30
    assert table(Cue, config=SHORT | {"env": {"kwargs": {"length": 2}}}).result["eval_return"] == 2


def test_an_agent_of_the_users_own_comes_from_config_dir(stubborn):
    assert tdlab.train("cartpole", "stubborn", steps=50, config_dir="my_conf").result["status"] == "finished"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"env": None}, "needs an environment"),
        ({"env": "cartpol"}, "Did you mean 'cartpole'"),
        ({"env": "CartPol-v1"}, "Did you mean 'CartPole-v1'"),
        ({"env": 3}, "must give a gymnasium.Env"),
        ({"env": lambda: None}, "must give a gymnasium.Env"),
        ({"env": gym.vector.SyncVectorEnv([Cue])}, "is a vector environment"),
        ({"agent": "ppo"}, "Unknown agent 'ppo'"),
        ({"config": {"lr": 0.1}}, "Did you mean 'agent.lr'"),
        ({"config": {"steps": 5}}, "steps is given twice"),
        ({"config": {"agent.lr": lambda: 1}}, "can't be stored"),
        ({"config": {"env.kwargs.length": (1, 1)}}, r"\(1, 1\) in env.kwargs.length would not arrive"),
        ({"config": {"env": {"kwargs": {"length": [np.ones(2)]}}}}, "would not arrive"),
        ({"config": {"env.wrappers": [{"_target_": Scaled, "factor": abs}]}}, "would not arrive"),
        ({"env": "own_simulators.Cue"}, "write own_simulators:Cue"),
        ({"config": ["seed=1"]}, "config must be a dict"),
        ({"env": Cue(), "config": {"env.kwargs.length": 2}}, "made already"),
        ({"env": Cue(), "agent": "pqn"}, "env.num_envs=1"),
        ({"callbacks": [3]}, "must be a function"),
        ({"callbacks": [type("FromSB3", (), {"on_step": print})()]}, "on_step, which would never be called"),
        ({"resume": "nowhere"}, "not a run's folder"),
    ],
)
@pytest.mark.slow_but_every(2)
def test_a_mistake_is_named_before_anything_is_written(arguments, words):
    with pytest.raises(tdlab.TdlabError, match=words):
        table(**{"env": Cue} | arguments)
    assert not os.listdir()  # noqa: PTH208


def test_loading_ones_own_network_without_torch_says_what_is_missing(monkeypatch):
    own = {"agent.network.module": "own_parts.Network", "agent.network.kwargs": {"width": 3}}
    run = tdlab.train(Cue, steps=60, config=SHORT | own | {"agent.learning_starts": 20})
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "dqn.policies.module_valuer")
    with pytest.raises(tdlab.TdlabError, match=r"needs PyTorch.*pip install torch"):
        tdlab.load(run.folder, trust=True)
    assert table(Cue).policy.act(1) == 1


@pytest.mark.slow
def test_runs_are_named_after_the_environment_that_was_made(tdlab_command):
    for slippery in True, False:
        table(partial(gym.make, "FrozenLake-v1", is_slippery=slippery))
    table(lambda: Cue())
    table(Cue(3), config=SHORT | {"env.id": "short"})
    output = tdlab_command("report", "runs")[0]
    for name in "FrozenLake-v1 is_slippery=True", "FrozenLake-v1 is_slippery=False", "Cue", "short":
        assert f"{name}, by eval_return" in output


@pytest.mark.slow
def test_a_runs_policy_stays_as_it_was_when_the_run_is_extended():
    first = table("frozenlake", steps=5)
    second = tdlab.train(resume=first.folder, steps=20_000)
    assert first.policy.q_values(0).max() == 0 < second.policy.q_values(0).max()


def test_a_stopping_rule_that_no_evaluation_can_serve_is_told():
    with pytest.warns(UserWarning, match="If they never end, set env.max_episode_steps"):
        table(Cue(-1), config=SHORT | {"stop.eval_return": 1, "eval.max_episode_steps": 5})
