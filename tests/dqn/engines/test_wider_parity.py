"""The kernels for distributions, Munchausen, noise and images against autograd, on the same weights and batches."""

import pickle
from copy import deepcopy

import gymnasium as gym
import numpy as np
import pytest
import torch
from engine_twins import BATCH, C51, GRID, PLAIN, PQN, QUANTILES, VECTOR, after_a_burst, assert_same, twins
from gymnasium.spaces import Discrete
from scipy import special, stats

import dqn
from dqn.engines.fused import elementary, noise
from dqn.jit import kernel

CASES = {
    "c51": C51,
    "c51 with automatic atoms, masks and one network": {
        "distribution": {"kind": "categorical", "atoms": 11},
        "masked": True,
        "target": {"tau": 1.0},
    },
    "c51, not double, plain": C51 | {"double": False, "network": PLAIN},
    "quantiles": QUANTILES | {"masked": True},
    "quantiles, not double, a small kappa": {"distribution": {"kind": "quantile", "kappa": 0.1}, "double": False},
    "quantiles, kappa 0": {"distribution": {"kind": "quantile", "atoms": 4, "kappa": 0.0}, "network": PLAIN},
    "munchausen": {"rule": "munchausen"},
    "munchausen with masks": {"rule": "munchausen", "masked": True, "rule_kwargs": {"tau": 0.5, "clip": 0.6}},
    "munchausen, huber": {"rule": "munchausen", "loss": "huber", "n_step": 1},
    "cql with masks": {"rule": "cql", "masked": True, "rule_kwargs": {"alpha": 0.7, "tau": 0.4}},
    "cql, not double, plain": {"rule": "cql", "double": False, "network": PLAIN},
    "bcq with masks": {"rule": "bcq", "masked": True, "rule_kwargs": {"threshold": 0.8}},
    "bcq, not double": {"rule": "bcq", "double": False, "loss": "huber", "rule_kwargs": {"threshold": 0.7}},
    "cloning with masks": {"rule": "bc", "masked": True},
    "factored with masks": {"factored": True, "masked": True},
    "factored, not double, plain": {"factored": True, "double": False, "network": PLAIN},
    "an ensemble with masks": {"network": {"members": 3}, "masked": True},
    "an ensemble on bootstrap samples, not double, plain": {
        "network": PLAIN | {"members": 4},
        "replay": {"kind": "prioritized", "share": 0.6},
        "double": False,
    },
    "an ensemble of factored actions": {"network": {"members": 2}, "factored": True, "masked": True},
    "an ensemble under c51": C51 | {"network": {"members": 2}},
    "an ensemble of quantiles, with no hidden layer": QUANTILES | {"network": {"members": 2, "hidden": []}},
    "an ensemble under munchausen": {"network": {"members": 2}, "rule": "munchausen", "masked": True},
    "an ensemble under bcq": {"network": {"members": 2}, "rule": "bcq"},
    "a rollout of an ensemble, factored": PQN | {"network": {"members": 2}, "factored": True},
    "an ensemble on sparse inputs": {"network": {"members": 2}, "space": Discrete(90)},
    "a rollout with masks": PQN | {"masked": True},
    "a grid": {"space": GRID},
    "a grid with a sparse wide layer": {"space": GRID, "network": {"width": 256}},
    "a sparse layer whose last group isn't full": {
        "space": gym.spaces.Box(0, 1, (9, 9, 2), bool),
        "network": PLAIN | {"width": 128},
    },
    "a grid with masks, plain": {"space": GRID, "masked": True, "network": PLAIN},
    "a grid in a rollout": PQN | {"space": GRID},
    "bytes, planes first": {"space": gym.spaces.Box(0, 255, (2, 8, 8), np.uint8), "max_grad_norm": 0.5},
    "a wide layer above one plane": {"space": gym.spaces.Box(0, 255, (8, 11), np.uint8), "network": {"width": 390}},
    "floats under c51": C51 | {"space": gym.spaces.Box(-1, 1, (8, 8, 2))},
}


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=() if case.startswith("c51") else pytest.mark.slow) for case in CASES]
)
def test_the_engines_agree(case):
    fused, eager = twins(**CASES[case])
    for _ in range(1 if "q_lambda" in CASES[case] else 2):
        assert_same(after_a_burst(fused), after_a_burst(eager))

    space = CASES[case].get("space", VECTOR)
    space.seed(0)
    shown, policy = [space.sample() for _ in range(131)], fused.policy()
    online = eager._parts.updater.online  # the other engine's weights, through torch
    expected = online.q_values(*policy._batch_inputs(shown)) * eager._parts.buffer.store.reward_scale.value_scale
    assert np.ptp(expected, axis=0).min() > 0.01
    np.testing.assert_allclose(policy.q_values(shown), expected, atol=1e-3, rtol=1e-3)
    np.testing.assert_allclose(policy.q_values(shown[-1]), expected[-1], atol=1e-3, rtol=1e-3)


def split_mix(state):
    while True:
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        mixed = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        yield (mixed ^ mixed >> 27) * 0x94D049BB133111EB % 2**64


@pytest.mark.parametrize(
    "settings",
    [
        C51,
        C51 | {"network": {"hidden": []}, "double": False},
        pytest.param({"network": {"hidden": [9, 8, 7]} | PLAIN}, marks=pytest.mark.slow),
        pytest.param(C51 | {"space": GRID}, marks=pytest.mark.slow),
    ],
)
def test_noisy_layers_agree_when_autograd_is_given_the_kernels_noise(settings, monkeypatch):
    fused, eager = twins(**settings | {"network": settings.get("network", {}) | {"noisy": True}, "updates": 3})
    numbers = split_mix(int(fused.state_dict()["noise"][0]))
    ours = after_a_burst(fused)

    layers = [layer for layer in eager.network.modules() if isinstance(layer, dqn.NoisyLinear)]
    table, drawn = np.tile(noise.noise_table(), 2), []

    def one_pass():
        for layer in layers:
            starts = [next(numbers) >> 64 - noise.TABLE_BITS for _ in range(layer.in_features + layer.out_features)]
            factors = torch.tensor(np.array([table[start : start + BATCH] for start in starts]).T)
            yield factors * factors.abs()

    for _ in range(3):  # autograd's rules run the target network first, and the kernel runs it second
        first = list(one_pass())
        drawn += [*one_pass(), *first] if settings.get("double", True) else first
        drawn += one_pass()
    monkeypatch.setattr(torch, "randn", lambda *_, **__: drawn.pop(0))
    assert_same(ours, after_a_burst(eager))
    assert not drawn


@pytest.mark.slow
def test_the_kernels_noise_has_the_distribution_of_torchs_and_is_fresh_for_each_row_and_call():
    fused, eager = twins(network={"noisy": True, "noise": 2.0})
    samples = []
    for updater in fused._parts.updater, eager._parts.updater:
        assert len(np.unique(updater.q_values(np.ones((50, 5), np.float32)).round(4), axis=0)) == 1
        with updater.learning():
            samples.append(np.array([updater.q_values(np.ones((50, 5), np.float32))[:, 0] for _ in range(200)]))
    ours, theirs = samples
    assert stats.ks_2samp(ours.ravel(), theirs.ravel()).pvalue > 0.01
    for earlier, later in (ours[:-1], ours[1:]), (ours[:, :-1], ours[:, 1:]):
        assert abs(np.corrcoef(earlier.ravel(), later.ravel())[0, 1]) < 0.04


@kernel
def exp_and_log(x, exponentials, logarithms):
    for i in range(len(x)):
        exponentials[i], logarithms[i] = elementary.exp(-x[i]), elementary.log(x[i])


def test_exp_and_log_are_accurate_to_a_few_roundings():
    x = np.float32([*np.geomspace(1e-30, 59, 20_000), *np.linspace(0.5, 2, 2_001), 61, 1e30, np.inf, 0, np.nan])
    exponentials, logarithms = np.empty((2, len(x)), np.float32)
    exp_and_log(x, exponentials, logarithms)
    np.testing.assert_allclose(exponentials[:-5], np.exp(-x[:-5].astype(float)), rtol=4e-7)
    np.testing.assert_allclose(logarithms[:-3], np.log(x[:-3].astype(float)), rtol=4e-7)
    np.testing.assert_equal(exponentials[-5:], [0, 0, 0, 1, np.nan])
    assert np.isfinite(logarithms[-2])


@kernel
def sigmoid_and_tanh(x, sigmoids, tanhs):
    for i in range(len(x)):
        sigmoids[i], tanhs[i] = elementary.sigmoid(x[i]), elementary.tanh(x[i])


def test_sigmoid_and_tanh_are_accurate_to_a_few_roundings_of_one():
    x = np.float32([*np.linspace(-70, 70, 20_001), -1e30, 1e30, -np.inf, np.inf, np.nan])
    sigmoids, tanhs = np.empty((2, len(x)), np.float32)
    sigmoid_and_tanh(x, sigmoids, tanhs)
    np.testing.assert_allclose(sigmoids, special.expit(x.astype(float)), rtol=0, atol=2e-7)
    np.testing.assert_allclose(tanhs, np.tanh(x.astype(float)), rtol=0, atol=2e-7)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [C51, QUANTILES, {"rule": "munchausen"}, {"space": GRID}])
@pytest.mark.parametrize("network", ["online", "target"])
def test_a_weight_that_is_not_finite_stops_the_burst(settings, network):
    updater = twins(**settings)[0]._parts.updater
    getattr(updater, network).module.head.bias.data[-1] = np.nan
    with pytest.raises(dqn.NonFiniteError):
        updater.update()


@pytest.mark.slow
def test_a_stored_frame_that_the_collector_lacks_is_refused():
    for agent in twins(GRID):
        agent._parts.buffer.store.tables.observations[:, -1:].view(np.int32)[:] = 10**9
        with pytest.raises(IndexError, match="refers to a frame"):
            agent._parts.updater.update()


@pytest.mark.slow
@pytest.mark.parametrize("copy", [deepcopy, lambda policy: pickle.loads(pickle.dumps(policy))])
def test_a_copy_of_a_compiled_policy_has_its_values(copy):
    policy, shown = twins(GRID)[0].policy(), GRID.sample()
    expected = policy.q_values(shown)
    np.testing.assert_array_equal(copy(policy).q_values(shown), expected)
