import gymnasium as gym
import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

import dqn
from dqn.engines.choice import choose_engine

GPUS = [
    pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device here")),
    pytest.param("mps", marks=pytest.mark.skipif(not torch.backends.mps.is_available(), reason="no MPS device here")),
]
SETTINGS = [
    {"replay": {"kind": "prioritized"}, "network": {"layer_norm": True, "dueling": True}},
    {"optimizer": "sgd", "loss": "squared", "double": False, "target": dqn.Target(2, 1.0)},
    {"network": {"module": "own_parts.Network"}},
]


def agent_on(device, **settings):
    return dqn.DQN(gym.make("CartPole-v1"), steps=300, learning_starts=32, device=device, **settings)


class StrictMetaDevice(TorchFunctionMode):
    """Makes the meta device behave like a GPU: no operation may mix it with the CPU, and `.cpu()` gives numbers."""

    def __init__(self):
        super().__init__()
        self.on_meta = set()

    def __torch_function__(self, function, types, args=(), kwargs=None):
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        devices = {tensor.device.type for tensor in tensors if tensor.dim()}
        if function is torch.Tensor.cpu and args[0].is_meta:
            return torch.ones(args[0].shape)
        assert len(devices) <= 1, f"{function} mixes {devices}"
        if devices == {"meta"}:
            self.on_meta.add(function.__name__)
        return function(*args, **kwargs or {})


@pytest.mark.parametrize("settings", SETTINGS)
def test_acting_and_learning_keep_every_tensor_on_the_device(settings):
    agent = agent_on(torch.device("meta"), **settings)
    with StrictMetaDevice() as device:
        agent.advance(64)
    assert agent.engine == "torch"
    assert {"linear", "grad", "lerp_"} <= device.on_meta
    assert all(tensor.is_meta for tensor in agent.network.state_dict().values())


def test_the_strict_meta_device_catches_a_tensor_left_on_the_cpu():
    with StrictMetaDevice(), pytest.raises(AssertionError, match="mixes"):
        torch.nn.Linear(2, 2, device="meta")(torch.zeros(1, 2))


@pytest.mark.parametrize(
    ("engine", "device", "network", "expected"),
    [
        ("auto", "auto", dqn.MLP(1, 1), ("fused", "cpu")),
        ("auto", "cuda", dqn.MLP(1, 1), ("torch", "cuda")),
        ("torch", "auto", dqn.MLP(1, 1), ("torch", "cuda")),
        ("auto", "auto", torch.nn.Linear(1, 1), ("torch", "cuda")),
        ("auto", "cpu", torch.nn.Linear(1, 1), ("torch", "cpu")),
    ],
)
def test_the_choice_beside_a_gpu(engine, device, network, expected, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    choice = choose_engine(engine, device, network)
    assert (choice.engine.name, choice.device.type) == expected


@pytest.mark.parametrize("device", GPUS)
@pytest.mark.parametrize("settings", SETTINGS[:2])
def test_a_real_gpu_learns_what_the_cpu_does(device, settings, tmp_path):
    values = []
    for where in "cpu", device:
        agent = agent_on(where, epsilon=dqn.Schedule(1, 1), adam_epsilon=1e-4, **settings)
        agent.advance(64)
        agent.policy().save(tmp_path / where)
        values.append(dqn.Policy.load(tmp_path / where).q_values(np.ones(4)))
    assert next(agent.network.parameters()).device.type == device
    np.testing.assert_allclose(*values, atol=1e-2)
