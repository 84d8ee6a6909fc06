"""The kernels take only what they compute exactly, and a saved policy never rebuilds another network."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn

import dqn

OBSERVATION = np.float32([0.1, -0.2, 0.3, 0.4])
SHAPE = {"hidden": [4, 4], "layer_norm": True, "dueling": False}


def agent_with(network, **settings):
    return dqn.DQN(gym.make("CartPole-v1"), steps=99, network=network, device="cpu", **settings)


def swap(group, index, layer):
    return lambda mlp: getattr(mlp, group).__setitem__(index, layer)


CHANGES = {
    "norms.0 is a GroupNorm": swap("norms", 0, nn.GroupNorm(2, 4)),
    "norms.1 has eps=0.5": swap("norms", 1, nn.LayerNorm(4, eps=0.5)),
    "elementwise_affine=False": swap("norms", 0, nn.LayerNorm(4, elementwise_affine=False)),
    "norms.0 has other parameters": swap("norms", 0, nn.LayerNorm(4, bias=False)),
    "layers.1 has other parameters": swap("layers", 1, nn.Linear(4, 4, bias=False)),
    "layers.0 is a Sequential": swap("layers", 0, nn.Sequential(nn.Linear(4, 4), nn.Tanh())),
    "head has a forward hook": lambda mlp: mlp.head.register_forward_hook(lambda *given: 2 * given[2]),
    "layers.0 has a forward hook": lambda mlp: mlp.layers[0].register_forward_pre_hook(lambda _, given: -given[0]),
    "has a method that was replaced": lambda mlp: setattr(mlp.norms[0], "forward", torch.tanh),
    "layers.1 shares its parameters": lambda mlp: setattr(mlp.layers[1], "weight", mlp.layers[0].weight),
    "norms.1 shares its parameters": lambda mlp: mlp.norms.__setitem__(1, mlp.norms[0]),
    "layers were added": lambda mlp: (mlp.layers.append(nn.Linear(4, 4)), mlp.norms.append(nn.LayerNorm(4))),
    "added to the network or removed": lambda mlp: setattr(mlp, "layer_norm", False),
}


@pytest.mark.parametrize("reason", CHANGES)
def test_a_changed_mlp_runs_on_torch_and_its_policy_is_that_network(reason, tmp_path):
    network = dqn.MLP(4, 2, **SHAPE)
    CHANGES[reason](network)
    agent = agent_with(network)
    assert agent.engine == "torch"
    assert reason in agent.describe()["engine"]
    with pytest.raises(dqn.SettingError, match=reason):
        agent_with(network, engine="fused")

    expected = network(torch.tensor(OBSERVATION[None]))[0].detach()
    np.testing.assert_allclose(agent.policy().q_values(OBSERVATION), expected, atol=1e-6)
    agent.policy().save(tmp_path / "policy")
    with pytest.raises(ValueError, match="Pass a module"):
        dqn.Policy.load(tmp_path / "policy")
    loaded = dqn.Policy.load(tmp_path / "policy", network=network)
    np.testing.assert_allclose(loaded.q_values(OBSERVATION), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda mlp: mlp.head.register_full_backward_hook(lambda *_: None), "a backward hook"),
        (lambda mlp: mlp.head.weight.register_hook(torch.zeros_like), "head.weight has a gradient hook"),
        (lambda mlp: mlp.head.bias.requires_grad_(False), "head.bias is frozen"),
    ],
)
def test_what_changes_only_the_gradient_runs_on_torch_and_still_saves(change, reason, tmp_path):
    network = dqn.MLP(4, 2, **SHAPE)
    change(network)
    agent = agent_with(network)
    assert reason in agent.describe()["engine"]
    agent.policy().save(tmp_path / "policy")
    loaded = dqn.Policy.load(tmp_path / "policy")
    np.testing.assert_allclose(loaded.q_values(OBSERVATION), agent.policy().q_values(OBSERVATION), atol=1e-6)


def test_a_global_hook_keeps_the_kernels_out():
    with nn.modules.module.register_module_forward_hook(lambda *_: None):
        assert "global forward hook" in agent_with(None).describe()["engine"]


@pytest.mark.parametrize(
    ("network", "change"),
    [
        pytest.param(SHAPE | {"noisy": True}, CHANGES["norms.1 has eps=0.5"], marks=pytest.mark.slow),
        pytest.param(SHAPE | {"noisy": True}, CHANGES["head has a forward hook"], marks=pytest.mark.slow),
        ({"module": "own_parts.Network"}, lambda module: module.__setitem__(2, nn.ReLU())),
    ],
)
def test_a_network_that_was_changed_after_it_was_built_is_saved_without_its_recipe(network, change, tmp_path):
    agent = agent_with(network)
    change(agent.network)
    agent.policy().save(tmp_path / "policy")
    with pytest.raises(ValueError, match="was modified"):
        dqn.Policy.load(tmp_path / "policy", trust=True)


@pytest.mark.parametrize(
    ("reason", "engine", "fix"),
    [
        ("norms.0 is a GroupNorm", "auto", "before building"),
        ("head has a forward hook", "fused", "engine=torch"),
        ("has a method that was replaced", "fused", "engine=torch"),
    ],
)
def test_the_fused_engine_stops_if_the_network_is_changed_under_it(reason, engine, fix):
    agent = agent_with(SHAPE, engine=engine)
    agent.advance(1)
    CHANGES[reason](agent.network)
    with pytest.raises(dqn.SettingError, match=f"{reason}.*{fix}"):
        agent.advance(1)


def test_a_hook_that_comes_later_moves_an_automatic_engine_to_torch():
    agent = agent_with(SHAPE, learning_starts=0)
    agent.advance(32)
    agent.network.head.bias.register_hook(lambda gradient: (seen.append(gradient), gradient)[1])
    seen = []
    agent.advance(16)
    assert len(seen) == 8
    assert agent.describe()["engine"] == "torch on cpu (the network's head.bias has a gradient hook)"


def test_only_the_exact_rule_type_has_a_kernel():
    class Mine(dqn.rules.QLearning):
        pass

    assert agent_with(None, rule=dqn.rules.QLearning(double=False)).describe()["engine"].endswith("network and rule)")
    assert "only the loss of the rule Mine" in agent_with(None, rule=Mine()).describe()["engine"]
