"""Episodes that are played side by side are those that one environment gives in turn."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch

import dqn
from tdlab.config.schema import EvalConfig
from tdlab.evaluation.epsilon import with_epsilon
from tdlab.evaluation.evaluator import Evaluator
from tdlab.evaluation.lockstep import Copies
from tdlab.games import MinAtar

SEEDS = list(range(100, 123))


class Counting(gym.RewardWrapper):
    """Its episodes depend on how many came before, as those of an environment that works through a data set do."""

    episodes = 0

    def reset(self, **keywords):
        self.episodes += 1
        return super().reset(**keywords)

    def reward(self, reward):
        return reward * self.episodes


@pytest.fixture(autouse=True)
def whatever_the_cost(monkeypatch):
    monkeypatch.setattr("tdlab.evaluation.lockstep._LEAST_STEPS", 0)
    monkeypatch.setattr("tdlab.evaluation.lockstep._SECONDS_FOR_COPIES", 1)
    monkeypatch.setattr("tdlab.evaluation.lockstep._EPISODES_AT_ONCE", 12)
    monkeypatch.setattr("tdlab.evaluation.evaluator._SLOW_STEP_SECONDS", 1)


@pytest.mark.parametrize(
    ("make", "side_by_side"),
    [
        (partial(gym.make, "CartPole-v1"), True),
        (partial(gym.make, "Taxi-v4"), True),
        (partial(gym.make, "Pendulum-v1"), True),
        (partial(gym.make, "Blackjack-v1"), True),
        pytest.param(lambda: with_epsilon(MinAtar("Breakout"), 0.3), True, marks=pytest.mark.slow),
        (lambda: Counting(gym.make("CartPole-v1")), False),
    ],
)
def test_the_episodes_are_the_same(make, side_by_side):
    policy, played, said = dqn.DQN(make(), steps=1, action_grid=5).policy(), [], []
    for copies in None, Copies(make, 5):
        evaluator = Evaluator(
            make(), EvalConfig(max_episode_steps=30), seed=0, steps=0, pulse=said.append, copies=copies
        )
        score, episodes = evaluator.play(policy, SEEDS, None, least=1)
        played.append((score[:6], [tuple(each) for each in episodes]))
    np.testing.assert_equal(*played)
    assert any("5 at a time" in words for words in said) == side_by_side


def test_a_run_evaluates_side_by_side_and_scores_what_eval_does(train, tdlab_command, monkeypatch):
    sizes, act_batch = [], dqn.Policy.act_batch
    monkeypatch.setattr(
        dqn.Policy, "act_batch", lambda *given, **rest: sizes.append(len(given[1])) or act_batch(*given, **rest)
    )
    batched = train("eval.final_episodes=40", "eval.diagnose=false").result
    assert max(sizes) == 12
    monkeypatch.setattr("tdlab.evaluation.lockstep._MOST_COPIES", 0)
    in_turn = train("eval.final_episodes=40", "eval.diagnose=false").result
    assert (batched["eval_return"], batched["eval_std"]) == (in_turn["eval_return"], in_turn["eval_std"])


def test_a_batch_breaks_near_ties_as_single_observations_do():
    torch.manual_seed(0)
    network = dqn.MLP(4, 2, hidden=[64])
    with torch.no_grad():
        network.head.bias[1], network.head.weight[1] = (
            network.head.bias[0],
            network.head.weight[0] + 2e-8 * torch.randn(64),
        )
    policy = dqn.DQN(gym.make("CartPole-v1"), steps=1, network=network).policy()
    shown = np.random.default_rng(0).normal(size=(300, 4)).astype(np.float32)
    expected = list(map(policy.act, shown))
    assert policy.q_values(shown).argmax(axis=1).tolist() != expected
    assert policy.act_batch(shown).tolist() == expected
