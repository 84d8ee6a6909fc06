"""A task is called deterministic only where no seed can give another episode."""

import json
import random
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import tabular
from tdlab.config.schema import EvalConfig
from tdlab.evaluation.evaluator import Evaluator

SHARED = np.random.default_rng(0)
NEVER = 1e-12  # no episode that is played shows the chance


class Corridor(gym.Env):
    """Three steps pay 1 each. `chance` is asked at each step, and costs 100 if it is true."""

    observation_space, action_space = gym.spaces.Box(0, 9, (1,)), gym.spaces.Discrete(2)

    def __init__(self, chance=lambda env: False, on_reset=lambda env, seed: None):
        self.chance, self.on_reset = chance, on_reset

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = 0
        self.on_reset(self, seed)
        return np.zeros(1, np.float32), {}

    def step(self, action):
        self.place += 1
        return np.float32([self.place]), 1 - 100 * self.chance(self), self.place == 3, False, {}


class Detour(Corridor):
    """Only its middle observation varies, by a generator that nothing can see."""

    def step(self, action):
        observation, *rest = super().step(action)
        return observation + np.float32(np.random.default_rng().random() if self.place == 2 else 0), *rest


class Constant:
    def act(self, observation):
        return 1


class Trembling:
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def act(self, observation):
        return int(self.rng.random() > NEVER)


def final_score(env, policy=None, **config):
    evaluator = Evaluator(env, EvalConfig(**config), seed=0, steps=0, pulse=lambda _: None)
    return evaluator.final(policy or Constant())[0]


def chain(slip):
    rows = [("a", action, end, share, 1) for action in (0, 1) for end, share in [("b", 1 - slip), ("c", slip)]]
    return tabular.MDPEnv(tabular.MDP.from_transitions(rows))


@pytest.fixture(autouse=True)
def never_slow(monkeypatch):
    monkeypatch.setattr("tdlab.evaluation.evaluator._SLOW_STEP_SECONDS", 1)


@pytest.mark.parametrize(
    ("make", "total"),
    [(Corridor, 3), (partial(chain, 0), 1), (partial(gym.make, "FrozenLake-v1", is_slippery=False), 0)],
)
def test_a_deterministic_task_is_played_twice_and_has_no_interval(make, total):
    score = final_score(make())
    assert (score.mean, score.episodes, score.deterministic, score.interval()) == (total, 2, True, None)


def test_a_number_of_episodes_that_was_asked_for_is_played():
    score = final_score(Corridor(), final_episodes=7)
    assert (score.episodes, score.deterministic, score.interval()) == (7, True, None)


RARELY_RANDOM = {
    "np_random": partial(Corridor, lambda env: env.np_random.random() < NEVER),
    "numpy's global generator": partial(Corridor, lambda env: np.random.random() < NEVER),
    "Python's global generator": partial(Corridor, lambda env: random.random() < NEVER),
    "its module's generator": partial(Corridor, lambda env: SHARED.random() < NEVER),
    "its own generator": partial(
        Corridor, lambda env: env.rng.random() < NEVER, lambda env, seed: setattr(env, "rng", random.Random(seed))
    ),
    "a count of episodes": partial(
        Corridor, on_reset=lambda env, _: setattr(env, "count", getattr(env, "count", 0) + 1)
    ),
    "its model": partial(chain, NEVER),
    "the way to the same return": Detour,
}


@pytest.mark.parametrize("source", RARELY_RANDOM)
def test_a_task_whose_returns_only_happen_to_repeat_is_played_in_full(source):
    score = final_score(RARELY_RANDOM[source]())
    assert (score.std, score.episodes, score.deterministic) == (0, 100, False)


def test_a_rare_event_that_follows_from_the_seed_itself_is_found():
    env = Corridor(
        lambda env: env.unlucky and env.place == 1, lambda env, seed: setattr(env, "unlucky", seed % 25 == 0)
    )
    score = final_score(env)
    assert (score.episodes, score.deterministic) == (100, False)
    assert score.mean < 3


def test_a_policy_that_is_rarely_random_is_played_in_full():
    assert final_score(chain(0), Trembling()).episodes == 100


def test_a_run_and_eval_call_it_deterministic_and_the_run_is_still_diagnosed(train_fully, tdlab_command):
    lake = "env=gym", "env.id=FrozenLake8x8-v1", "+env.kwargs.is_slippery=false", "eval.truth=false"
    run = train_fully("agent=q_learning", *lake, "steps=300")
    assert [run.result[f"eval_{key}"] for key in ("episodes", "deterministic", "interval")] == [2, True, None]
    assert "(deterministic) over 2 episodes" in run.output
    assert "interval" not in run.output
    assert run.result["diagnosis"][0]["name"] == "no_reward"
    report = json.loads(tdlab_command("eval", str(run.folder), "--json")[0])
    assert (report["episodes"], report["deterministic"], report["interval"]) == (2, True, None)
