from math import log

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.special import logsumexp
from torch import nn, tensor
from toy_envs import Corridor, Match

import dqn
from dqn.networks.architecture import Architecture
from dqn.networks.heads import build_head
from dqn.networks.module import QModule

HERE, NEXT = 0, 1
IMPLICIT = dqn.Distribution("implicit", atoms=2)


class Table(nn.Module):
    """Q for two states. As an implicit network, the quantile at level τ is Q + spread · (τ − ½)."""

    def __init__(self, q, spread):
        super().__init__()
        self.q, self.spread = nn.Parameter(tensor(q)), tensor(spread)

    def forward(self, state, levels=None):
        if levels is None:
            return self.q[state]
        return (self.q[state][:, :, None] + self.spread[:, None] * (levels[:, None] - 0.5)).flatten(1)


def network(q, spread=None):
    head = build_head(IMPLICIT if spread else dqn.Distribution(), torch.device("cpu"))
    return dqn.QNetwork(Table(q, spread or []), head, {"type": "numbers", "shape": []})


def batch(actions, discounts):
    """Each transition goes from HERE to NEXT and pays 1. The third action is illegal in both."""
    size = len(actions)
    legal = tensor([[True, True, False]] * size)
    states = torch.full((size,), HERE), torch.full((size,), NEXT)
    return dqn.TensorBatch(states[0], tensor(actions), torch.ones(size), tensor(discounts), states[1], legal, legal)


@pytest.fixture
def levels(monkeypatch):
    """One level of 0.2 for the prediction, and the levels 0.25 and 1 for its target."""
    monkeypatch.setattr(torch, "rand", lambda size, count, **_: tensor([[0.2] if count == 1 else [0.25, 1.0]] * size))
    return {"samples": 1, "target_samples": 2}


# With τ = ½, the policy is (0.9, 0.1) here and (¼, ¾) in the next state. The illegal action is a decoy.
SOFT_Q = [[log(9) / 2, 0.0, 50.0], [2.0, 2 + log(3) / 2, 50.0]]
SOFT_VALUE = 2 + log(4) / 2


def test_munchausens_target_by_hand():
    rule = dqn.rules.Munchausen(alpha=0.9, tau=0.5, clip=1, loss="squared")
    online = network([[3.0, -1.0, 7.0], [99.0, -99.0, 0.0]])
    loss, priority = rule(batch([0, 1, 1], [0.5, 0.5, 0.0]), online, network(SOFT_Q))
    assert log(0.1) / 2 < -1  # so the second action's bonus is clipped
    errors = [1 + 0.9 * log(0.9) / 2 + SOFT_VALUE / 2 - 3, 1 - 0.9 + SOFT_VALUE / 2 + 1, 1 - 0.9 + 1]
    assert priority.tolist() == pytest.approx(errors)
    assert loss.tolist() == pytest.approx(np.square(errors), rel=1e-5)


def test_munchausen_has_the_papers_defaults_and_stays_finite_at_large_values():
    assert dqn.rules.Munchausen() == dqn.rules.Munchausen(alpha=0.9, tau=0.03, clip=1)
    target = network([[1e6, -1e6, 0.0], [-1e6, 1e6, 0.0]])
    _, priority = dqn.rules.Munchausen()(batch([0, 1], [0.5, 0.0]), network([[0.0] * 3] * 2), target)
    assert priority.tolist() == pytest.approx([1 + 5e5, 1 - 0.9])


@pytest.mark.parametrize(("double", "next_quantiles"), [(True, [4 - 2, 4 + 4]), (False, [10 - 1, 10 + 2])])
def test_iqns_loss_by_hand(double, next_quantiles, levels):
    online = network([[0.0, 6.0, 0.0], [9.0, 1.0, 50.0]], spread=[0.0, 10.0, 0.0])  # it predicts 6 − 3 at the level 0.2
    target = network([[0.0, 0.0, 0.0], [4.0, 10.0, 50.0]], spread=[8.0, 4.0, 0.0])
    loss, priority = dqn.rules.IQN(double=double, kappa=0, **levels)(batch([1, 1], [0.5, 0.0]), online, target)
    errors = 1 + np.array(next_quantiles) / 2 - 3
    expected = [np.where(errors > 0, 0.2 * errors, -0.8 * errors).mean(), 0.8 * 2]
    assert loss.tolist() == priority.tolist() == pytest.approx(expected)


def test_munchausen_iqns_loss_by_hand(levels):
    online, target = network([[2.0, 0.0, 0.0], [99.0, 0.0, 0.0]], [0.0] * 3), network(SOFT_Q, [8.0, 4.0, 99.0])
    loss, _ = dqn.rules.MunchausenIQN(tau=0.5, kappa=0, **levels)(batch([0], [0.5]), online, target)
    spread = 8 / 4 + 4 * 3 / 4
    low, high = (1 + 0.9 * log(0.9) / 2 + (SOFT_VALUE + spread * offset) / 2 for offset in (-0.25, 0.5))
    assert loss.item() == pytest.approx((0.8 * (2 - low) + 0.2 * (high - 2)) / 2)


def munchausen_fixed_point(alpha=0.9, tau=0.03):
    """Of a corridor of three cells at γ = ½."""
    q = np.zeros((3, 2))
    for _ in range(500):
        value = tau * logsumexp(q / tau, axis=1)
        backup = [[value[0] / 2, value[1] / 2], [value[0] / 2, value[2] / 2], [value[1] / 2, 1]]
        q = backup + alpha * np.maximum(q - value[:, None], -1)
    return q


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "exact"),
    [
        ({"distribution": {"kind": "implicit", "atoms": 8}}, [[1 / 8, 1 / 4], [1 / 8, 1 / 2], [1 / 4, 1]]),
        ({"rule": "munchausen"}, munchausen_fixed_point()),
        ({"rule": "munchausen", "distribution": {"kind": "implicit", "atoms": 8}}, munchausen_fixed_point()),
    ],
    ids=["iqn", "munchausen", "both"],
)
def test_it_learns_its_fixed_point_on_a_corridor(settings, exact):
    pace = {"learning_starts": 100, "batch_size": 32, "train_every": 2, "updates": 1, "target": dqn.Target(1, 0.3)}
    fixed = {"n_step": 1, "epsilon": dqn.Schedule(1, 1), "network": {"hidden": [32]}, "lr": 0.01}
    fixed["normalize_rewards"] = False  # tau and the clip are in the unit that the network learns in
    agent = dqn.DQN(Corridor(3), steps=1600, gamma=0.5, **pace | fixed | settings)
    agent.advance(1600)
    np.testing.assert_allclose([agent.policy().q_values(cell) for cell in range(3)], exact, atol=0.02)


@pytest.mark.slow
def test_iqn_learns_the_quantile_function_of_a_uniform_reward():
    replay = dqn.ReplayBuffer(1)
    for reward in np.linspace(0, 4, 401):
        replay.add([1], 0, reward, [1], terminated=True, truncated=False)
    torch.manual_seed(0)
    module = QModule(Architecture(((1,),), 1, kind="implicit", hidden=(32, 32)))
    updater = dqn.Updater(
        module, replay, dqn.Settings(distribution=dqn.Distribution("implicit", kappa=0), batch_size=256, updates=30)
    )
    for lr in np.linspace(0.01, 0, 10, endpoint=False):
        updater.update(lr=lr)
    quantiles = updater.online.distribution(torch.ones(1, 1), tensor([[0.1, 0.5, 0.9]]))
    assert quantiles.flatten().tolist() == pytest.approx([0.4, 2, 3.6], abs=0.2)


def test_a_dueling_implicit_network_centres_the_advantages_at_each_level():
    settings = {"distribution": IMPLICIT, "network": {"dueling": True}}
    module = dqn.DQN(Match(gym.spaces.Discrete(2), [0, 1]), steps=1, **settings).network
    module.head.weight.data[:2] = 0
    module.head.bias.data[:2] = tensor([1.0, 5.0])
    first, second = module(torch.eye(2)[:1], levels=tensor([[0.1, 0.5, 0.9]])).detach().view(2, 3)
    assert (second - first).tolist() == pytest.approx([4, 4, 4])
    assert len(set(first.tolist())) == 3


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"rule": "munchausen", "rule_kwargs": {"tau": 0}}, "tau must be a number above 0"),
        ({"rule": "munchausen", "rule_kwargs": {"alhpa": 1}}, "Munchausen can't be built.*alhpa"),
        ({"rule": "munchausen", "distribution": {"kind": "categorical"}}, "distribution.kind=none or implicit"),
        ({"rule": dqn.rules.IQN()}, "IQN needs distribution.kind=implicit"),
        ({"rule": dqn.rules.QLambda()}, "Set q_lambda"),
        ({"distribution": IMPLICIT, "rule_kwargs": {"samples": 0}}, "samples must be a whole number"),
        ({"distribution": IMPLICIT, "network": {"module": "own_parts.Network"}}, "the keyword levels"),
    ],
)
def test_what_these_rules_cannot_do_is_refused(settings, words):
    with pytest.raises(dqn.SettingError, match=words):
        dqn.DQN(Corridor(), steps=1, **settings)
