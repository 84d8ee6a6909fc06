import sys

import pytest

MISTAKES = {
    "agnet=dqn": "Unknown key 'agnet'. Did you mean 'agent'?",
    "agent=dqm": "Unknown agent 'dqm'. Did you mean 'dqn'?",
    "env=CartPole-v1": "Did you mean 'cartpole'?",
    "preset=dqn/cartpol": "Unknown preset 'dqn/cartpol'. Did you mean 'dqn/cartpole'?",
    "lr=0.1": "Did you mean 'agent.lr'?",
    "agent.lrr=0.1": "Did you mean 'agent.lr'?",
    "+agent.lrr=0.1": "Did you mean 'agent.lr'?",
    "agent/replay=prioritised": "Did you mean 'prioritized'?",
    "agent.replay=rank": "agent/replay=",
    "replay=rank": "Did you mean 'agent/replay'?",
    "agent.lr=-1": "agent.lr must be a number above 0",
    "agent.lr=nan": "agent.lr must be a number above 0",
    "agent.lr=fast": "agent.lr has a bad value",
    "agent.epsilon.end=2": "agent.epsilon.end must be a number of at least 0 and at most 1",
    "agent.epsilon=0.1": "agent.epsilon is a group of keys",
    "agent.network.hidden=64": "must be a list in brackets",
    "agent.network.hidden={a:1}": "must be a list in brackets",
    "eval=3": "eval is a group of keys",
    "eval.every=often": "eval.every must be a whole number",
    "seed=0,1": "To sweep over them, add -m",
    "agent=sarsa agent/replay=rank": "agent/replay is not a choice that this agent has",
    "gamma=1.5": "gamma must be a number of at least 0 and at most 1",
    "steps=0": "steps must be a whole number of at least 1",
    "steps=2.5": "must be a whole number",
    "seed=-1": "seed must be a whole number of at least 0",
    "seed": "Can't read the argument 'seed'",
    "~seed": "seed needs a value",
    "engine=jax": "engine must be one of auto, fused, torch",
    "device=cuda:99": "device 'cuda:99' is not available",
    "agent.replay.capacity=10000000000000": "GB of memory",
    "agent._target_=nowhere.Agent": "Can't import agent._target_ 'nowhere.Agent'",
    "env=gym": "env.id needs a value",
    "env=gym env.id=Cartpole-v1": "Did you mean 'CartPole-v1'?",
    "env=gym env.id=nowhere:Env-v0": "Can't import 'nowhere'",
    "env=gym env.id=Pendulum-v1": "env.grid.actions=5",
    "env=atari env.game=Pongg": "Did you mean 'Pong'?",
    "env=minatar env.game=Pong": "They are Asterix, Breakout",
    "env=minatar env.kwargs.sticky=2": "env.kwargs.sticky must be",
    "env=gym env.id=ALE/Nothing-v5": "Use env=atari",
    "env.game=Pong": "goes with env=atari",
    "env.num_envs=0": "env.num_envs must be",
    "agent=sarsa env.num_envs=2": "for the deep agents",
    "agent=pqn agent/replay=uniform": "needs agent.replay.kind=none",
    "env=taxi agent.normalize_observations=true": "only images or categories",
    "env=gym env.id=toy_envs:Corridor-v0 env.kwargs.size=3": "+env.kwargs.size=",
    "env=gym env.id=toy_envs:Corridor-v0 +env.kwargs.sise=3": "unexpected keyword argument 'sise'",
}


@pytest.mark.parametrize("arguments", MISTAKES)
@pytest.mark.slow_but_every(2)
def test_a_mistake_is_named_before_anything_is_written(arguments, tdlab_command, tmp_path):
    _, error = tdlab_command("train", *arguments.split())
    assert MISTAKES[arguments] in error
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# @package _global_\nsteps: 7".encode("utf-16"), "cartpole.yaml is not UTF-8 text (line 1)"),
        ("# @package _global_\n# café\nsteps: 7".encode("cp1252"), "cartpole.yaml is not UTF-8 text (line 2)"),
        ("# @package _global_\nsteps: 7".encode("utf-8-sig"), "no byte-order mark"),
        (b"steps: 7", "first line of preset/mine/cartpole.yaml must be `# @package _global_`"),
        (b"# @package _global_\nsteps: [7", 'cartpole.yaml", line 2'),
    ],
)
def test_a_config_file_that_cannot_be_read_is_named(content, message, train, tmp_path):
    (tmp_path / "my_conf/preset/mine").mkdir(parents=True)
    (tmp_path / "my_conf/preset/mine/cartpole.yaml").write_bytes(content)
    assert message in train("preset=mine/cartpole", "--config-dir", "my_conf").error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("agent.network.module=own_parts.Network agent.network.dueling=true", "agent.network.dueling would have no"),
        ("agent=c51 agent.loss=squared", "agent.loss would have no effect"),
        ("agent.replay={alpha:0.1}", "agent.replay.alpha would have no effect"),
        ("agent.network.width=8", "network.width would have no effect"),
        ("-m agent=c51 seed=0,1 agent.loss=squared", "agent.loss would have no effect"),
        ("agent=own --config-dir=mine", "agent.network.dueling would have no effect"),
    ],
)
def test_a_key_that_would_have_no_effect_is_refused(arguments, message, tdlab_command, tmp_path):
    (tmp_path / "mine/agent").mkdir(parents=True)
    text = "defaults: [dqn, _self_]\nnetwork: {module: own_parts.Network, hidden: [64, 64], dueling: true}"
    (tmp_path / "mine/agent/own.yaml").write_text(text)
    assert message in tdlab_command("train", *arguments.split())[1]
    assert not (tmp_path / "runs").exists()


def test_a_mistaken_key_of_ones_own_agent_is_named(train, stubborn):
    assert "Did you mean 'agent.action'?" in train("agent.acton=0", *stubborn).error


def test_a_folder_that_holds_a_run_is_left_as_it_is(train):
    folder = train().folder
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    assert "already holds a run" in train(f"run_dir={folder.name}", "seed=1").error
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before


def test_a_file_cannot_be_the_run_folder(train, tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert "Can't write a run to notes" in train("run_dir=notes").error
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_missing_extra_comes_with_its_install_command(train, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("gymnasium.envs.box2d")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "Box2D", None)
    assert 'pip install ".[box2d]"' in train("env=lunarlander").error


@pytest.mark.slow
def test_the_command_explains_itself(tdlab_command):
    assert "Did you mean 'train'?" in tdlab_command("trian")[1]
    output, error = tdlab_command("train", "--help")
    assert error is None
    assert all(word in output for word in ("dqn_online", "mountaincar", "prioritized", "n_step"))


def test_a_sweep_over_kinds_only_warns_of_a_key_that_some_of_its_jobs_ignore(tdlab_command):
    keys = "agent/replay=uniform,prioritized", "agent.replay.alpha=1", "steps=32", "agent.learning_starts=16"
    with pytest.warns(UserWarning, match="With agent/replay=uniform, agent.replay.alpha would have no effect"):
        assert tdlab_command("train", "-m", *keys, "eval.episodes=1", "eval.final_episodes=1")[1] is None
