"""Rules as a user would write them."""

import random
import sys
from collections import deque
from copy import deepcopy

import gymnasium as gym
import numpy as np
import own_parts
import pytest
import torch
from gymnasium import spaces
from toy_envs import Match, Trap

import dqn

PACE = {"steps": 80, "learning_starts": 16, "batch_size": 8, "train_every": 4, "updates": 1, "n_step": 1}


def cartpole_agent(**settings):
    return dqn.DQN(gym.make("CartPole-v1"), device="cpu", **PACE | settings)


def q_learning(batch, online, target):
    q = online(batch.observation).gather(1, batch.action[:, None]).squeeze(1)
    best = target(batch.next_observation).masked_fill(~batch.next_legal, -torch.inf).amax(dim=1)
    error = batch.reward + batch.discount * best - q
    return error**2, error


@pytest.mark.parametrize(
    "settings",
    [{"replay": {"kind": "prioritized"}}, {"target": dqn.Target(1, 1.0)}, {"network": {"module": "own_parts.Network"}}],
    ids=["importance weights", "no target network", "batch norm and dropout"],
)
def test_a_plain_function_learns_and_logs_what_the_built_in_rule_does(settings):
    own = cartpole_agent(rule=q_learning, **settings)
    built_in = cartpole_agent(engine="torch", double=False, loss="squared", **settings)
    assert own.advance(80) == built_in.advance(80)
    torch.testing.assert_close(own.network.state_dict(), built_in.network.state_dict())
    assert own.metrics() == pytest.approx(built_in.metrics(), rel=1e-4)
    assert "the rule q_learning" in own.describe()["TD target"]


def test_only_the_differentiated_pass_on_the_observations_is_in_training_mode():
    def rule(batch, online, target):
        online(batch.next_observation)
        with torch.no_grad():
            online(batch.observation)
        return q_learning(batch, online, target)

    agent = cartpole_agent(network=own_parts.Network(4, 2), rule=rule)
    agent.advance(24)
    assert agent.network[1].num_batches_tracked == 3  # at the steps 16, 20 and 24
    assert not agent.network.training


def test_a_rule_gets_the_masks_and_any_observation():
    seen = []

    def rule(batch, online, target):
        seen.append(batch)
        return q_learning(batch, online, target)

    dqn.DQN(Trap("info"), rule=rule, **PACE).advance(16)
    assert seen[-1].legal.tolist() == seen[-1].next_legal.tolist() == [[True, True, False]] * 8

    space = spaces.Dict(view=spaces.Box(0, 255, (8, 8, 3), np.uint8), mode=spaces.Discrete(2))
    cue = {"view": np.full((8, 8, 3), 255, np.uint8), "mode": 1}
    dqn.DQN(Match(space, [cue] * 3), rule=rule, **PACE).advance(16)
    image, vector = seen[-1].next_observation
    assert (image.shape, image.unique().tolist(), vector.tolist()) == ((8, 3, 8, 8), [1], [[0, 1]] * 8)
    assert seen[-1].legal.tolist() == [[True] * 3] * 8


class Restless:
    """It keeps state in plain attributes, and draws from every kind of generator."""

    def __init__(self):
        self.calls, self.mean, self.recent, self.rng = 0, None, deque(maxlen=3), np.random.default_rng(0)

    def __call__(self, batch, online, target):
        loss, error = q_learning(batch, online, target)
        self.calls += 1
        self.mean = loss.detach() if self.mean is None else (self.mean + loss.detach()) / 2
        self.recent.append(self.rng.random() + np.random.rand() + random.random())
        return loss * (self.calls + self.mean + sum(self.recent) + torch.rand(len(loss))), error


class WithBuffer(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("calls", torch.zeros(()))

    def forward(self, batch, online, target):
        self.calls += 1
        return q_learning(batch._replace(reward=batch.reward * self.calls), online, target)


@pytest.mark.parametrize("kind", [Restless, WithBuffer])
def test_a_rule_with_state_and_randomness_resumes_exactly(kind):
    rules = [kind() for _ in range(3)]
    whole, first, second = (cartpole_agent(rule=rule) for rule in rules)
    outer = np.random.get_state(), random.getstate()
    whole.advance(80)
    first.advance(41)
    second.load_state_dict(deepcopy(first.state_dict()))
    second.advance(39)
    np.testing.assert_equal(second.state_dict(), whole.state_dict())
    assert rules[0].calls == rules[2].calls == len(range(16, 81, 4))
    np.testing.assert_equal((np.random.get_state(), random.getstate()), outer)


RULES = """
def scaled(batch, online, target, scale=1.0):
    error = scale + 0 * online(batch.observation)[:, 0]
    return error, error

class Scaled:
    def __init__(self, scale):
        self.scale = scale

    def __call__(self, *arguments):
        return scaled(*arguments, scale=self.scale)
"""


@pytest.mark.parametrize("name", ["my_rules.scaled", "my_rules:Scaled"])
def test_a_dotted_name_takes_arguments_and_the_policy_does_not_need_it(name, tmp_path, monkeypatch):
    (tmp_path / "my_rules.py").write_text(RULES)
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        agent = cartpole_agent(rule=name, rule_kwargs={"scale": 3.0})
    del sys.modules["my_rules"]
    agent.advance(20)
    assert agent.metrics()["loss"] == 3
    agent.policy().save(tmp_path / "policy")
    loaded = dqn.Policy.load(tmp_path / "policy")
    np.testing.assert_equal(loaded.q_values(np.ones(4)), agent.policy().q_values(np.ones(4)))


def changed(change):
    return lambda *arguments: change(*q_learning(*arguments))


class WithParameter(torch.nn.Linear):
    def forward(self, *arguments):
        loss, error = q_learning(*arguments)
        return loss * self.bias, error


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("nowhere.rule", "can't be imported.*No module named 'nowhere'"),
        ("munchhausen", "It must be one of munchausen"),
        ("math.pi", "names a float"),
        (3, "must be a function"),
        (lambda batch: None, r"TypeError.*\n.*rule\(batch, online, target\)"),
        (lambda batch, *_: batch.done, r"test_own_rules.py, line \d+. AttributeError"),
        (changed(lambda loss, error: loss), r"must return the pair \(loss, priority\)"),
        (changed(lambda loss, error: (loss.mean(), error)), r"a loss for each sample.*\(8,\), not a single number"),
        (changed(lambda loss, error: (loss, error[:, None] - error)), r"a priority for each sample.*\(8, 8\)"),
        (changed(lambda loss, error: (loss.detach(), error)), "no gradient for the online network"),
        (lambda batch, online, target: q_learning(batch, target, target), "no gradient for the online network"),
        (changed(lambda loss, error: ((-1 - loss).log(), error)), "a loss that is NaN"),
        (changed(lambda loss, error: ((0 * loss).sqrt(), error)), "a gradient that is NaN"),
        (WithParameter(1, 1), "only the network is trained"),
    ],
)
def test_a_bad_rule_is_refused_before_training(rule, words):
    with pytest.raises(dqn.SettingError, match=words):
        cartpole_agent(rule=rule)


@pytest.mark.parametrize(
    ("short", "name"), [("munchausen", "Munchausen"), ("cql", "CQL"), ("bcq", "BCQ"), (None, "QLearning")]
)
def test_a_built_in_rule_is_the_same_by_its_short_name_its_dotted_name_and_its_class(short, name):
    rules = short, f"dqn.rules.{name}", getattr(dqn.rules, name)
    for settings in {}, {"loss": "huber"}:
        built = [cartpole_agent(rule=rule, **settings)._parts.updater.rule for rule in rules]
        assert built == [getattr(dqn.rules, name)(loss=settings.get("loss", "squared"))] * 3
    for rule in rules:
        with pytest.raises(dqn.SettingError, match=r"distribution\.kappa would have no effect, because distribution"):
            cartpole_agent(rule=rule, distribution={"kappa": 2})
