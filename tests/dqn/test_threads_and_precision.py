import gymnasium as gym
import numpy as np
import pytest
import threadpoolctl
import torch
from torch import nn

import dqn

QUICK = {"steps": 64, "learning_starts": 16, "batch_size": 4, "updates": 1, "device": "cpu"}
ON_ANY_CPU = pytest.mark.filterwarnings("ignore:This CPU has no instructions for bfloat16")


def pool_sizes():
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
    return {torch.get_num_threads(), *(pool["num_threads"] for pool in blas)}


@pytest.fixture
def three_threads():
    with threadpoolctl.threadpool_limits(3):
        torch.set_num_threads(3)
        yield pool_sizes()
        torch.set_num_threads(1)


@pytest.mark.parametrize(("given", "expected"), [({}, {1}), ({"threads": 2}, {2}), ({"threads": None}, None)])
def test_each_call_has_its_thread_limit_and_puts_the_callers_back(three_threads, given, expected):
    seen, env, network = set(), gym.make("CartPole-v1"), nn.Linear(4, 2)
    inside = dqn.DQN(env, network=network, **QUICK, **given)
    outside = dqn.DQN.from_spaces(
        env.observation_space, env.action_space, epsilon=dqn.Schedule(0, 0), **QUICK, **given, network=nn.Linear(4, 2)
    )
    policy, shown = inside.policy(), np.zeros(4, np.float32)
    with nn.modules.module.register_module_forward_hook(lambda *_: seen.add(torch.get_num_threads())):
        inside.advance(32)
        for _ in range(16):
            outside.observe(shown, outside.act(shown), 1.0, shown, False, False)
        policy.act(shown)
        policy.act_batch([shown])
    with inside._parts.updater.learning():
        assert pool_sizes() == (expected or three_threads)
    assert seen == (expected or {3})
    assert pool_sizes() == three_threads


def test_a_wrong_number_of_threads_is_refused():
    with pytest.raises(dqn.SettingError, match="threads"):
        dqn.DQN(gym.make("CartPole-v1"), steps=1, threads=0)


@ON_ANY_CPU
@pytest.mark.parametrize("settings", [{}, {"distribution": {"kind": "implicit", "atoms": 4}}])
def test_bfloat16_is_for_the_hidden_layers_of_updates_alone(settings):
    agent, kinds = dqn.DQN(gym.make("CartPole-v1"), precision="bfloat16", **QUICK, **settings), set()
    assert "fused computes only in float32" in agent.describe()["engine"]
    first = next(layer for layer in agent.network.modules() if isinstance(layer, nn.Linear))
    for layer in first, agent.network.head:
        layer.register_forward_hook(lambda layer, _, output: kinds.add((layer is first, len(output), output.dtype)))
    agent.advance(64)
    acting = {(True, 1, torch.float32), (False, 1, torch.float32)}
    assert kinds == acting | {(True, 4, torch.bfloat16), (False, 4, torch.float32)}
    assert {parameter.dtype for parameter in agent.network.parameters()} == {torch.float32}


@pytest.mark.parametrize(("features", "warns"), [(["+avx2"], True), (["+avx2", "+avx512bf16"], False)])
def test_a_cpu_without_bfloat16_gets_a_warning(features, warns, monkeypatch, recwarn):
    monkeypatch.setattr("dqn.networks.precision.cpu_features", lambda: features)
    dqn.DQN(gym.make("CartPole-v1"), precision="bfloat16", **QUICK)
    assert any("slower than precision=float32" in str(each.message) for each in recwarn) == warns


class Corridor(gym.Env):
    """Three rooms, seen as pictures. Action 1 goes on, and pays 1 in the last. Action 0 ends with 0.5."""

    observation_space, action_space = gym.spaces.Box(0, 255, (1, 36, 36), np.uint8), gym.spaces.Discrete(2)
    rooms = np.random.default_rng(0).integers(256, size=(4, 1, 36, 36), dtype=np.uint8)

    def reset(self, *, seed=None, options=None):
        self.room = 0
        return self.rooms[0], {}

    def step(self, action):
        self.room += 1
        return self.rooms[self.room], (self.room == 3) if action else 0.5, not action or self.room == 3, False, {}


@ON_ANY_CPU
@pytest.mark.slow
def test_the_nature_cnn_learns_the_exact_values_in_bfloat16():
    settings = {"learning_starts": 50, "batch_size": 16, "train_every": 4, "updates": 1, "network": {"width": 32}}
    settings |= {"epsilon": dqn.Schedule(1, 1), "target": {"tau": 0.2}, "device": "cpu"}
    agent = dqn.DQN(Corridor(), steps=1_200, gamma=0.9, precision="bfloat16", **settings)
    agent.advance(1_200)
    np.testing.assert_allclose(
        agent.policy().q_values(Corridor.rooms[:3]), [[0.5, 0.81], [0.5, 0.9], [0.5, 1]], atol=0.02
    )
