import os
import subprocess
import sys
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves
from toy_envs import Camera, Match

import dqn
from dqn.devices import to_device
from dqn.engines.choice import choose_engine, is_small
from dqn.engines.fused.coverage import why_not_fusable
from dqn.networks.precision import check_precision

GPUS = [
    pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device here")),
    pytest.param("mps", marks=pytest.mark.skipif(not torch.backends.mps.is_available(), reason="no MPS device here")),
]
SETTINGS = [
    {"replay": {"kind": "prioritized"}, "network": {"layer_norm": True, "dueling": True}},
    {"optimizer": "sgd", "loss": "squared", "double": False, "target": dqn.Target(2, 1.0)},
    {"network": {"module": "own_parts.Network"}},
    {"distribution": {"kind": "categorical"}, "network": {"noisy": True}, "normalize_observations": True},
    {"distribution": {"kind": "quantile"}},
    {"distribution": {"kind": "implicit", "atoms": 4}},
    {"rule": "munchausen"},
    {"rule": "munchausen", "distribution": {"kind": "implicit", "atoms": 4}},
    {"network": {"recurrent": "gru", "members": 2, "noisy": True}, "distribution": {"kind": "categorical"}},
]


def agent_on(device, **settings):
    return dqn.DQN(gym.make("CartPole-v1"), steps=300, learning_starts=32, device=device, **settings)


class StrictMetaDevice(TorchFunctionMode):
    """Makes the meta device behave like a GPU: no operation may mix it with the CPU, and `.cpu()` gives numbers."""

    def __init__(self):
        super().__init__()
        self.on_meta, self.reads, self.sent = set(), 0, []

    def __torch_function__(self, function, types, args=(), kwargs=None):
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        devices = {tensor.device.type for tensor in tensors if tensor.dim()}
        if function is torch.Tensor.cpu and args[0].is_meta:
            self.reads += 1
            return torch.ones(args[0].shape)
        if function is torch.Tensor.to and not args[0].is_meta:
            self.sent.append((args[0].dtype, args[0].ndim))
        assert len(devices) <= 1, f"{function} mixes {devices}"
        if devices == {"meta"}:
            self.on_meta.add(function.__name__)
        return function(*args, **kwargs or {})


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.slow
def test_acting_and_learning_keep_every_tensor_on_the_device(settings):
    agent = agent_on(torch.device("meta"), **settings)
    with StrictMetaDevice() as device:
        agent.advance(64)
    assert agent.engine == "torch"
    assert {"linear", "grad", "lerp_"} <= device.on_meta
    assert all(tensor.is_meta for tensor in agent.network.state_dict().values())


@pytest.mark.parametrize("kind", ["none", "categorical", "quantile"])
@pytest.mark.parametrize(("replay", "reads"), [("uniform", 1), ("prioritized", 1 + 3 * 8)])
@pytest.mark.slow
def test_updates_read_back_only_priorities_and_statistics_and_images_cross_as_bytes(kind, replay, reads):
    """Any other way to wait for a device, such as `.item()` or indexing by a mask, fails on one without data."""
    settings = {"distribution": {"kind": kind}, "replay": {"kind": replay}, "epsilon": dqn.Schedule(1, 1), "n_step": 1}
    env = Match(Camera.observation_space, [Camera.observation_space.sample()] * 2)
    agent = dqn.DQN(env, steps=99, learning_starts=0, batch_size=2, device=torch.device("meta"), **settings)
    with StrictMetaDevice() as device:
        agent.advance(48)
    assert device.reads == reads
    assert {dtype for dtype, axes in device.sent if axes > 1} == {torch.uint8}


def test_a_batch_goes_to_cuda_from_pinned_memory_without_waiting(monkeypatch):
    monkeypatch.setattr(torch.Tensor, "pin_memory", lambda _: SimpleNamespace(to=lambda *a, **k: (a, k)))
    assert to_device(np.zeros(1), torch.device("cuda")) == ((torch.device("cuda"),), {"non_blocking": True})


def test_a_gpu_that_only_emulates_bfloat16_is_refused(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation=True: including_emulation)
    with pytest.raises(dqn.SettingError, match="precision=float32"):
        check_precision("bfloat16", torch.device("cuda"))


def test_the_strict_meta_device_catches_a_tensor_left_on_the_cpu():
    with StrictMetaDevice(), pytest.raises(AssertionError, match="mixes"):
        torch.nn.Linear(2, 2, device="meta")(torch.zeros(1, 2))


@pytest.mark.parametrize(
    ("engine", "device", "network", "expected"),
    [
        ("auto", "auto", dqn.MLP(1, 1), ("fused", "cpu")),
        ("auto", "cuda", dqn.MLP(1, 1), ("torch", "cuda")),
        ("torch", "auto", dqn.MLP(1, 1), ("torch", "cpu")),
        ("auto", "auto", dqn.MLP(4, 2, atoms=51, noise=0.5, dueling=True), ("torch", "cpu")),
        ("auto", "auto", torch.nn.Linear(1000, 1000), ("torch", "cuda")),
        ("auto", "auto", torch.nn.Conv2d(1, 1, 3), ("torch", "cuda")),
        ("auto", "cpu", torch.nn.Conv2d(1, 1, 3), ("torch", "cpu")),
    ],
)
def test_the_choice_beside_a_gpu(engine, device, network, expected, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    obstacle = why_not_fusable(network, dqn.Distribution(), dqn.rules.QLearning(), factored=False)
    choice = choose_engine(engine, device, obstacle, small=is_small(network))
    assert (choice.engine.name, choice.device.type) == expected


def test_a_gpu_that_is_counted_but_unusable_is_passed_over(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    assert choose_engine("auto", "auto", "a CNN", small=False).device.type == "cpu"
    with pytest.raises(dqn.SettingError, match="finds 0 usable cuda devices"):
        choose_engine("auto", "cuda", "a CNN", small=False)


@pytest.mark.parametrize("device", GPUS)
@pytest.mark.parametrize("settings", SETTINGS[:2])
def test_a_real_gpu_learns_what_the_cpu_does(device, settings, tmp_path):
    values = []
    for where in "cpu", device:
        steadier = {} if "optimizer" in settings else {"adam_epsilon": 1e-4}
        agent = agent_on(where, epsilon=dqn.Schedule(1, 1), **steadier, **settings)
        agent.advance(64)
        agent.policy().save(tmp_path / where)
        values.append(dqn.Policy.load(tmp_path / where).q_values(np.ones(4)))
    assert next(agent.network.parameters()).device.type == device
    np.testing.assert_allclose(*values, atol=1e-2)


@pytest.mark.parametrize("device", GPUS[:1])
@pytest.mark.parametrize(
    "arguments",
    [
        ["agent=rainbow", "env=minatar", "agent.precision=bfloat16"],
        ["agent=drqn", "env=cartpole"],
        ["agent=her", "env=gym", "env.id=goal_tasks:Bits", "agent/replay=prioritized"],
        ["agent=iqn", "env=pettingzoo", "env.id=two_player_games:Pile"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_deterministic_run_on_a_real_gpu_resumes_to_the_same_bits(device, arguments, tmp_path):
    def train(*more):
        command = [sys.executable, "-m", "tdlab", "train", *more]
        path = os.pathsep.join(sys.path)
        subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}, check=True)

    briefly = [
        "steps=640",
        "agent.learning_starts=128",
        "checkpoint.every=320",
        "eval.episodes=1",
        "eval.final_episodes=1",
    ]
    train(*arguments, *briefly, f"device={device}", "deterministic=true", "run_dir=run")
    whole = (tmp_path / "run/policy.safetensors").read_bytes()
    for lost in (
        max(tmp_path.glob("run/checkpoints/*")),
        tmp_path / "run/result.json",
        tmp_path / "run/policy.safetensors",
    ):
        lost.unlink()
    train("resume=run")
    assert (tmp_path / "run/policy.safetensors").read_bytes() == whole
