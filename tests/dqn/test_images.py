import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces
from hypothesis import given
from hypothesis import strategies as st
from stored_steps import transitions_of
from toy_envs import Match

import dqn


def two_images(shape, dtype, top):
    """They differ only in where a square is, which takes the layout to see."""
    images = np.zeros((2, *shape), dtype)
    images[0].reshape(-1)[:24], images[1].reshape(-1)[-24:] = top, top
    return spaces.Box(0, top, shape, dtype), list(images)


@pytest.mark.parametrize(
    ("shape", "dtype", "top", "planes", "design"),
    [
        ((40, 44, 3), np.uint8, 255, (3, 40, 44), "Nature"),
        ((3, 40, 44), np.uint8, 255, (3, 40, 44), "Nature"),
        ((10, 10, 4), bool, 1, (4, 10, 10), "MinAtar"),
        ((10, 10, 10), bool, 1, (10, 10, 10), "MinAtar"),
        ((8, 8, 12), np.int64, 6, (12, 8, 8), "MinAtar"),
        ((9, 12), np.uint8, 255, (1, 9, 12), "MinAtar"),
        ((2, 9, 9, 3), np.float32, 1, (6, 9, 9), "MinAtar"),
    ],
)
@pytest.mark.slow_but_every(7)
def test_each_layout_of_image_trains_and_exports(shape, dtype, top, planes, design, tmp_path):
    space, cues = two_images(shape, dtype, top)
    agent = dqn.DQN(Match(space, cues), steps=240, learning_starts=30, batch_size=8, train_every=2, updates=1, lr=1e-3)
    sizes = []
    agent.network.register_forward_pre_hook(lambda _, given: sizes.append((given[0].shape[1:], given[0].max().item())))
    agent.advance(240)
    assert set(sizes) == {(planes, 1)}
    assert agent.describe()["network"].startswith(f"{design} CNN")
    agent.policy().save(tmp_path / "policy")
    policy = dqn.Policy.load(tmp_path / "policy")
    np.testing.assert_allclose([policy.q_values(cue) for cue in cues], np.eye(2), atol=0.15)
    assert str(list(shape))[1:] in policy.to_onnx(tmp_path / "model")["inputs"]


def test_the_nature_cnn_has_the_papers_parameters():
    space, cues = two_images((4, 84, 84), np.uint8, 255)
    network = dqn.DQN(Match(space, cues * 2), steps=1, network={"layer_norm": False, "dueling": False}).network
    assert sum(each.numel() for each in network.parameters()) == 8_224 + 32_832 + 36_928 + 1_606_144 + 4 * 513


@pytest.mark.slow
def test_a_dict_that_needs_both_its_image_and_its_vector():
    space, (left, right) = two_images((10, 10, 2), bool, 1)
    cues = [{"view": view, "mode": mode} for view in (left, right) for mode in (0, 1)]
    env = Match(spaces.Dict(view=space, mode=spaces.Discrete(2)), cues)
    agent = dqn.DQN(env, steps=600, learning_starts=30, batch_size=16, train_every=2, updates=1, lr=1e-3)
    agent.advance(600)
    assert [agent.policy().act(cue) for cue in cues] == [0, 1, 2, 3]


def test_a_network_of_ones_own_gets_planes_first():
    space, cues = two_images((9, 12, 3), np.uint8, 255)
    network = torch.nn.Sequential(torch.nn.Conv2d(3, 2, (9, 12)), torch.nn.Flatten())
    expected = network(torch.tensor(cues[0]).permute(2, 0, 1)[None] / 255)[0].tolist()
    assert dqn.DQN(Match(space, cues), steps=1, network=network).policy().q_values(cues[0]) == pytest.approx(
        expected, abs=1e-6
    )


class Film(gym.Env):
    """Frames drawn from `variety` of them, in an array that it reuses."""

    observation_space, action_space = spaces.Box(0, 255, (8, 8), np.uint8), spaces.Discrete(2)

    def __init__(self, variety, length):
        self.variety, self.length, self.screen = variety, length, np.zeros((8, 8), np.uint8)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.step(0)[0], {}

    def step(self, action):
        self.screen.view(np.int64)[:] = self.np_random.integers(self.variety)
        return self.screen, 0.0, self.np_random.random() < 1 / self.length, False, {}


class Witness(gym.Wrapper):
    """Notes each n-step transition that the agent saw, in the order in which they are complete."""

    def __init__(self, env, n_step, log):
        super().__init__(env)
        self.n_step, self.log = n_step, log

    def reset(self, **keywords):
        observation, info = self.env.reset(**keywords)
        self.waiting = [observation.copy()]
        return observation, info

    def step(self, action):
        observation, *rest = self.env.step(action)
        while len(self.waiting) >= (1 if rest[1] else self.n_step):
            self.log.append((self.waiting.pop(0), observation.copy()))
        self.waiting.append(observation.copy())
        return observation, *rest


def filmed(steps, capacity, variety=2**62, length=50, n_step=3, count=1, padding="reset"):
    log = []
    stacks = (gym.wrappers.FrameStackObservation(Film(variety, length), 4, padding_type=padding) for _ in range(count))
    settings = {"replay": {"capacity": capacity}, "batch_size": 1, "learning_starts": 10**9, "n_step": n_step}
    settings |= {"epsilon": dqn.Schedule(1, 1), "network": {"width": 1}, "cut_traces": False, "engine": "torch"}
    agent = dqn.DQN([Witness(env, n_step, log) for env in stacks], steps=steps, **settings)
    agent.advance(steps)
    return agent, log


@given(
    capacity=st.integers(1, 40),
    variety=st.sampled_from([1, 3, 2**62]),
    length=st.sampled_from([1, 3, 30]),
    n_step=st.integers(1, 6),
    count=st.integers(1, 4),
    padding=st.sampled_from(["reset", "zero"]),
)
def test_rebuilt_stacks_equal_what_the_agent_saw(capacity, **options):
    agent, log = filmed(150, capacity, **options)
    batch = transitions_of(agent)
    stored = np.stack([batch.observation, batch.next_observation], axis=1)
    for number in range(len(log) - capacity, len(log)):
        [images] = agent._parts.collector.encoder.arrays(stored[number % capacity])
        np.testing.assert_equal(images.transpose(0, 3, 1, 2), log[number])


def test_a_stack_costs_one_frame_a_step_as_bytes(monkeypatch):
    monkeypatch.setattr("dqn.replay.frames._CHUNK_BYTES", 20 * 64)
    [chunks] = filmed(5000, capacity=1000, length=200)[0].state_dict()["rows"]["frames"]
    assert 1000 * 64 < sum(chunk.nbytes for chunk in chunks) <= 1050 * 64


def test_images_beyond_the_memory_are_refused_early(monkeypatch):
    space, cues = two_images((4, 84, 84), np.uint8, 255)
    with pytest.raises(dqn.SettingError, match=r"GB of memory.*replay\.capacity"):
        dqn.DQN(Match(space, cues), steps=1, replay={"capacity": 10**9})
