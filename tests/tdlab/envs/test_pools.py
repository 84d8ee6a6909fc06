"""EnvPool's environments, against the real package."""

import sys
from importlib.util import find_spec

import gymnasium as gym
import numpy as np
import pytest

from tdlab.envs.pools import make_pooled

POLE = "env=gym", "env.id=envpool:CartPole-v1"
needs_envpool = pytest.mark.skipif(find_spec("envpool") is None, reason="needs the envpool extra")


def test_without_the_extra_a_run_says_how_to_install_it(train, monkeypatch):
    monkeypatch.setitem(sys.modules, "envpool", None)
    assert 'pip install ".[envpool]"' in train(*POLE).error


@needs_envpool
def test_one_copy_follows_its_seed_and_moves_as_gymnasiums_cartpole():
    with make_pooled("CartPole-v1") as ours, gym.make("CartPole-v1").unwrapped as theirs:
        first = ours.reset(seed=2**40)[0]
        assert not np.array_equal(ours.reset(seed=1)[0], first)
        assert np.array_equal(ours.reset(seed=2**40)[0], first)
        theirs.reset()
        theirs.state, terminated = first.astype(float), False
        while not terminated:
            (observation, *outcome, _), (expected, reward, terminated, truncated, _) = ours.step(1), theirs.step(1)
            assert observation == pytest.approx(expected, abs=1e-5)
            assert outcome == [reward, terminated, truncated]


@needs_envpool
@pytest.mark.slow
def test_pqn_learns_on_the_pool_and_a_seed_repeats_on_any_number_of_threads(train_fully):
    arguments = *POLE, "agent=pqn", "steps=60000", "eval.every=0", "eval.final_episodes=10"
    one, two = train_fully(*arguments), train_fully(*arguments, "threads=2")
    assert "stepped as one EnvPool, whose state can't be saved" in " ".join(one.output.split())
    assert one.result["eval_return"] > 200
    assert one.table("episodes.csv") == two.table("episodes.csv")


@needs_envpool
@pytest.mark.slow
def test_the_time_limit_reaches_the_pool(train):
    episodes = train(*POLE, "env.num_envs=4", "env.max_episode_steps=12").table("episodes.csv")
    assert max(int(each["length"]) for each in episodes) == 12


@needs_envpool
@pytest.mark.slow
def test_separate_copies_resume_exactly(train, tdlab_command):
    fixed = (
        *POLE,
        "env.native=false",
        "agent.lr_scale.end=1",
        "agent.epsilon.fraction=0",
        "agent.normalize_rewards=false",
    )
    whole, part = train(*fixed), train(*fixed, "steps=700")
    assert tdlab_command("train", f"resume={part.folder}", "steps=1200")[1] is None
    assert part.table("episodes.csv") == whole.table("episodes.csv")


@needs_envpool
@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ["env.id=envpool:Pendulum-v1", "env.grid.actions=3"],
        ["env.id=envpool:FrozenLake-v1"],
        ["env.id=envpool:Pong-v5", "steps=40", "eval.every=0", "env.max_episode_steps=20"],
    ],
)
def test_other_spaces_train(train, arguments):
    assert train(*POLE, "env.num_envs=2", *arguments).error is None


@needs_envpool
@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("env.id=envpool:Cartpole-v1", "Did you mean 'CartPole-v1'?"),
        ("+env.kwargs.num_envs=4", "use env.num_envs"),
        ("+env.kwargs.colour=4", "check env.id and env.kwargs"),
    ],
)
def test_a_mistake_is_named(train, argument, words):
    assert words in train(*POLE, argument).error
