import numpy as np
import pytest
import torch
from exported import Anything, scrambled
from gymnasium import spaces
from hypothesis import given
from hypothesis import strategies as st

import dqn
from dqn.networks.chain import Chain

NETWORKS = [{}, {"layer_norm": False, "dueling": False}, {"hidden": []}, {"noisy": True}, {"members": 3}]
HEADS = [{}, *({"kind": kind, "atoms": 5} for kind in ("categorical", "quantile", "implicit"))]


@pytest.mark.slow_but_every(11)
@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("head", HEADS)
def test_a_loaded_policy_has_the_values_of_the_torch_network(network, head, tmp_path):
    env = Anything(spaces.Box(-1, 1, (3,)), spaces.Discrete(4))
    agent = scrambled(env, network=network, distribution=head, normalize_observations=False, normalize_rewards=False)
    agent.policy().save(tmp_path / "policy")
    policy, seen = dqn.Policy.load(tmp_path / "policy"), np.random.default_rng(0).normal(size=(9, 3)).astype("f4")
    expected = agent._parts.updater.online.q_values(seen)
    for found in policy.q_values(seen), list(map(policy.q_values, seen)):
        np.testing.assert_allclose(found, expected, atol=2e-5 * np.abs(expected).max())


@given(st.integers(0, 10**6), st.lists(st.booleans(), max_size=6), st.sampled_from([0.0, 1e-4, 1.0, 1e4]))
def test_a_chain_is_layers_with_any_gains(seed, norms, size):
    rng, layers = np.random.default_rng(seed), []
    x = size * rng.normal(size=7)
    expected = torch.tensor(x)
    for has_norm in *norms, None:
        weight, bias, gain, shift = rng.normal(size=(7, 7)), *rng.normal(size=(3, 7))
        expected, gain[0] = expected @ torch.tensor(weight) + torch.tensor(bias), 0
        if has_norm:
            expected = torch.layer_norm(expected, [7], torch.tensor(gain), torch.tensor(shift))
            weight, bias = weight - weight.mean(axis=1, keepdims=True), bias - bias.mean()
        expected = expected if has_norm is None else expected.relu()
        layers.append((weight, bias, *([gain, shift] if has_norm else [])))
    for found in Chain(layers)(np.float32(x)), Chain(layers).batch(np.float32([x, x]))[1]:
        np.testing.assert_allclose(found, expected, atol=1e-4 * float(expected.abs().max()))
