"""A user's rule on the kernels' passes against the torch engine, and the rules that need more than those."""

from copy import deepcopy

import gymnasium as gym
import numpy as np
import pytest
import torch
from engine_twins import C51, GRID, PLAIN, QUANTILES, after_a_burst, assert_same, twins

import dqn


def td_loss(q, batch, target):
    best = target(batch.next_observation).masked_fill(~batch.next_legal, -torch.inf).amax(dim=1)
    error = batch.reward + batch.discount * best - q.gather(1, batch.action[:, None]).squeeze(1)
    return error**2, error


def q_learning(batch, online, target):
    return td_loss(online(batch.observation), batch, target)


def several_passes(batch, online, target):
    """Four with a graph, of which the loss has no gradient for one, and one without in between."""
    first, unused = online(batch.observation), online(batch.next_observation)
    with torch.no_grad():
        weight = online(batch.next_observation).softmax(dim=1)
    loss, error = td_loss(first, batch, target)
    later = (weight * online(batch.next_observation)).sum(dim=1)
    return loss + (later - online(batch.observation).mean(dim=1)) ** 2 + unused.argmax(dim=1), error


def in_place(batch, online, target):
    batch.observation.numpy()[:, 0] *= 0.5
    q = online(batch.observation)
    q *= 2
    target(batch.next_observation).fill_(torch.nan)
    loss, error = td_loss(q, batch, target)
    return loss.double(), error


def clipping_its_gradient(batch, online, target):
    q = online(batch.observation)
    q.register_hook(lambda gradient: gradient.clamp(-0.02, 0.02))
    return td_loss(q, batch, target)


def second_derivative_of_the_loss(batch, online, target):
    q = online(batch.observation)
    loss, error = td_loss(q, batch, target)
    return loss + torch.autograd.grad(loss.sum(), q, create_graph=True)[0].square().sum(dim=1), error


class OwnC51(dqn.rules.C51):
    pass


CASES = {
    "masks": {"rule": q_learning, "masked": True},
    "several passes": {"rule": several_passes},
    "changes in place": {"rule": in_place},
    "a hook on the output": {"rule": clipping_its_gradient},
    "a second derivative of the loss alone": {"rule": second_derivative_of_the_loss},
    "negative discounts, one network": {"rule": q_learning, "alternating": True, "target": {"tau": 1.0}},
    "plain, sgd, clipped": {"rule": q_learning, "network": PLAIN, "optimizer": "sgd", "max_grad_norm": 0.3},
    "no hidden layer, a batch of one": {"rule": several_passes, "network": {"hidden": []}, "batch_size": 1},
    "atoms": C51 | {"rule": OwnC51()},
    "the means of quantiles": QUANTILES | {"rule": several_passes},
    "factored": {"rule": q_learning, "factored": True, "masked": True},
    "factored under the built-in c51": C51 | {"factored": True},
    "a grid": {"rule": several_passes, "space": GRID, "network": {"width": 128}},
    "bytes": {"rule": in_place, "space": gym.spaces.Box(0, 255, (2, 8, 8), np.uint8)},
    "a set": {"rule": several_passes, "space": gym.spaces.Box(0, 1, (3, 2)), "rows": {"as_set": True}, "masked": True},
}


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=pytest.mark.slow if "space" in CASES[case] else ()) for case in CASES]
)
def test_the_engines_agree_and_the_module_makes_no_pass(case, monkeypatch):
    fused, eager = twins(**CASES[case] | {"updates": 3})
    assert "autograd differentiates only the loss of" in fused.describe()["engine"]
    for _ in range(2):
        with monkeypatch.context() as patch:
            patch.setattr(torch.nn.Linear, "forward", None)
            ours = after_a_burst(fused)
        assert_same(ours, after_a_burst(eager))


def other_inputs(batch, online, target, module):
    return td_loss(online(batch.observation) + online(batch.observation / 2), batch, target)


def own_module(batch, online, target, module):
    return td_loss(online(batch.observation) + online.module(batch.observation), batch, target)


def weight_decay(batch, online, target, module):
    loss, error = q_learning(batch, online, target)
    return loss + sum(each.square().sum() for each in module.parameters()), error


def input_gradient(batch, online, target, module):
    q = online(batch.observation.requires_grad_())
    loss, error = td_loss(q, batch, target)
    return loss + torch.autograd.grad(q.sum(), batch.observation, create_graph=True)[0].square().sum(dim=1), error


def gradient_norm(batch, online, target, module):
    q = online(batch.observation)
    loss, error = td_loss(q, batch, target)
    (slope,) = torch.autograd.grad(q.square().mean(), module.head.weight, create_graph=True, allow_unused=True)
    return loss + slope.square().sum(), error


def hooked(batch, online, target, module):
    with module.layers[0].register_forward_hook(lambda _, inputs, output: output.tanh()):
        return q_learning(batch, online, target)


def transformed(batch, online, target, module):
    slope = torch.func.grad(lambda scale: (scale * online(batch.observation)).sum())(torch.ones(()))
    return td_loss(online(batch.observation) + slope / 50, batch, target)


NEEDS = {
    "calls a network on other inputs": other_inputs,
    "uses the network's module": own_module,
    "depends on the network's parameters directly": weight_decay,
    "differentiates with respect to the observations": input_gradient,
    "differentiates the network itself": gradient_norm,
    "changes the network's pass": hooked,
    "works only on the torch module itself": transformed,
}


@pytest.mark.parametrize("reason", NEEDS)
def test_a_rule_that_needs_more_runs_on_torch_and_the_run_says_why(reason):
    module = dqn.MLP(4, 2, hidden=[6])

    def rule(*arguments):
        return NEEDS[reason](*arguments, module)

    settings = {"steps": 9, "network": module, "rule": rule, "device": "cpu"}
    agent = dqn.DQN(gym.make("CartPole-v1"), **settings)
    assert agent.engine == "torch"
    assert f"the rule rule {reason}" in agent.describe()["engine"]
    with pytest.raises(dqn.SettingError, match=reason):
        dqn.DQN(gym.make("CartPole-v1"), engine="fused", **settings)


class Later:
    """It is plain Q-learning in its trial and in every other update. It has the module without asking for it."""

    modules = ()

    def __init__(self, rule):
        self.rule, self.calls = rule, 0

    def __call__(self, *arguments):
        self.calls += 1
        return q_learning(*arguments) if self.calls % 2 else self.rule(*arguments, self.modules[0])


def twins_with_later(rule, **settings):
    agents = twins(rule=Later, rule_kwargs={"rule": rule}, updates=4, **settings)
    for agent in agents:
        own = agent._parts.updater.rule
        own.__class__ = type("Later", (Later,), {"modules": (agent.network,)})
    return agents


@pytest.mark.parametrize(
    ("rule", "network"),
    [
        *((rule, {}) for rule in NEEDS.values() if rule is not transformed),
        *((rule, {"recurrent": "gru", "memory": 5}) for rule in (own_module, weight_decay, gradient_norm)),
    ],
)
def test_an_update_in_which_a_rule_needs_more_than_in_its_trial_has_the_gradient_of_autograd(rule, network):
    fused, eager = twins_with_later(rule, network=network)
    assert_same(after_a_burst(fused), after_a_burst(eager))
    assert (fused.engine, fused._parts.updater.rule.calls) == ("fused", 4)


def changing_a_weight(batch, online, target, module):
    result = q_learning(batch, online, target)
    with torch.no_grad():
        module.head.weight.mul_(0.5)
    return result


def test_a_weight_that_changes_under_a_pass_is_an_error_on_both_engines():
    for agent, words in zip(twins_with_later(changing_a_weight), ["changed the network", "inplace"], strict=True):
        with pytest.raises(RuntimeError, match=words):
            after_a_burst(agent)


def test_a_pass_that_is_kept_from_an_earlier_update_is_refused():
    kept = []

    def rule(batch, online, target):
        kept.append(online(batch.observation))
        return td_loss(kept[-1] + (kept[-2] if len(kept) > 3 else 0), batch, target)

    with pytest.raises(RuntimeError, match="earlier update"):
        after_a_burst(twins(rule=rule)[0])


@pytest.mark.parametrize(("network", "reason"), [({"members": 2}, "in an ensemble"), ({"noisy": True}, "with noisy")])
def test_an_ensemble_and_noise_take_a_rule_of_ones_own_to_torch(network, reason):
    agent = dqn.DQN(gym.make("CartPole-v1"), steps=9, network=network, rule=q_learning, device="cpu")
    assert f"torch on cpu (fused has no kernel for the rule q_learning {reason}" in agent.describe()["engine"]


def test_a_run_resumes_bit_for_bit_though_some_of_its_updates_need_more():
    def rule(batch, online, target):
        is_rare = batch.reward.min() > 1.5 and batch.action[0] == 1  # the trial's rewards are below 1
        needed.append(bool(is_rare))
        return other_inputs(batch, online, target, None) if is_rare else q_learning(batch, online, target)

    needed, pace = [], {"steps": 99, "learning_starts": 30, "train_every": 4, "updates": 2, "batch_size": 2}
    whole, first, second = (dqn.DQN(gym.make("CartPole-v1"), rule=rule, device="cpu", **pace) for _ in range(3))
    whole.advance(99)
    assert 0 < sum(needed) < len(needed) - 3
    first.advance(65)
    second.load_state_dict(deepcopy(first.state_dict()))
    second.advance(34)
    assert second.engine == "fused"
    np.testing.assert_equal(second.state_dict()["weights"], whole.state_dict()["weights"])
