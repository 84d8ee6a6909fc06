"""Vector environments that are written with arrays: what is stored, what it costs in Python, and how they resume."""

import cProfile
import pstats
from copy import deepcopy
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from hypothesis import given
from hypothesis import strategies as st

import dqn
from dqn.acting.snapshot import OpaqueError, capture, pack, restore, unpack
from dqn.spaces.observations import describe_observations, encode, encode_batch

QUICK = {"steps": 600, "learning_starts": 20, "batch_size": 8, "train_every": 8, "updates": 1, "n_step": 3}
CARTPOLES = partial(gym.make_vec, "CartPole-v1")
SPACES = {
    "numbers": spaces.Box(-5, 1e6, (2, 3), np.float64),
    "category": spaces.Discrete(5, start=-2),
    "categories": spaces.MultiDiscrete([[2, 3], [4, 1]], start=[[0, 1], [-1, 7]]),
    "image": spaces.Box(0, 255, (2, 8, 9, 3), np.uint8),
    "parts": spaces.Dict(
        a=spaces.Tuple([spaces.Discrete(3), spaces.MultiBinary(2)]),
        b=spaces.Box(0, 1, (8, 8, 2)),
        c=spaces.Box(0, 1, ()),
    ),
}


class Scripted(gym.Env):
    """Its steps depend on neither seeds nor actions. It has masks and lives, and both kinds of end."""

    action_space = spaces.Discrete(3, start=4)

    def __init__(self, space, number):
        self.observation_space, self.number = deepcopy(space), number

    def reset(self, *, seed=None, options=None):
        self.observation_space.seed(self.number)
        self.now = -1
        return self.step(4)[::4]

    def step(self, action):
        self.now += 1
        ended, info = (
            self.now == 7,
            {"action_mask": np.arange(3) == (self.now + self.number) % 3, "lives": 3 - self.now // 3},
        )
        odd = self.number % 2 == 1
        return self.observation_space.sample(), 0.3 * self.now - self.number, ended and odd, ended and not odd, info


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("space", SPACES)
def test_whole_arrays_are_stored_as_single_steps_are(space, mode):
    makers = [partial(Scripted, SPACES[space], number) for number in range(4)]
    stored = []
    for envs in [make() for make in makers], VectorWrapper(SyncVectorEnv(makers, autoreset_mode=mode)):
        options = {
            "normalize_observations": None,
            "normalize_rewards": True,
            "reward_clip": 2.0,
            "life_loss_ends": True,
        }
        collector = dqn.Collector(envs, capacity=200, **options)
        buffer = dqn.ReplayBuffer(collector.features, dqn.Replay("none", 200), n_step=3, streams=4)
        episodes = [each for steps in (1, 2, 9, 50) for each in collector.collect(buffer, steps)]
        batch, encoder = buffer.sample(len(buffer)), collector.encoder
        observed = [(encoder.arrays(rows), encoder.masks(rows)) for rows in (batch.observation, batch.next_observation)]
        stored.append((episodes, observed, batch.action, batch.reward, batch.discount))
    np.testing.assert_equal(*stored)
    assert [each.length for each in episodes] == [7] * 8


@given(st.sampled_from(list(SPACES)), st.integers(1, 5), st.integers(0, 999))
def test_a_batch_is_encoded_as_its_observations_are(name, count, seed):
    batched, description = batch_space(SPACES[name], count), describe_observations(SPACES[name])
    batched.seed(seed)
    batch = batched.sample()
    expected = [encode(description, each, np.float64) for each in gym.vector.utils.iterate(batched, batch)]
    np.testing.assert_equal(encode_batch(description, batch, count), expected)


def python_calls(count):
    agent = dqn.DQN(CARTPOLES(count), steps=10**6, learning_starts=10**6, train_every=count, epsilon=dqn.Schedule(0, 0))
    agent.advance(2 * count)
    profile = cProfile.Profile()
    assert not profile.runcall(agent.advance, 5 * count)
    return pstats.Stats(profile).total_calls


def test_a_step_costs_no_more_python_calls_for_more_environments():
    assert python_calls(1_000) == python_calls(10)


@pytest.mark.parametrize("stop", [0, 1, 131, 144])
@pytest.mark.parametrize(
    "settings",
    [{}, {"q_lambda": 0.6, "replay": {"kind": "none"}, "n_step": 1, "target": {"tau": 1}, "train_every": 20}],
)
def test_gymnasiums_vector_cartpole_resumes_exactly_at_any_step(stop, settings):
    settings = {key: value for key, value in (QUICK | settings).items() if key != "updates"}
    whole, first, second = (dqn.DQN(CARTPOLES(6), **settings) for _ in range(3))
    assert whole.describe()["environments"].startswith("6 in parallel, stepped as one CartPoleVectorEnv")
    assert "can't be saved" not in whole.describe()["environments"]
    episodes = first.advance(stop)
    second.load_state_dict(deepcopy(first.state_dict()))
    assert episodes + second.advance(600 - stop) == whole.advance(600)
    for part in "weights", "replay", "rows":
        np.testing.assert_equal(second.state_dict()[part], whole.state_dict()[part])


class Bare(VectorEnv):
    def __init__(self, **attributes):
        vars(self).update(attributes)


class Slotted(Bare):
    __slots__ = ("hidden",)


def test_a_snapshot_restores_every_kind_of_plain_attribute():
    values = {
        "a": np.float32(2),
        "b": [(1, None), {"c": np.eye(2)}],
        "space": spaces.Dict(a=spaces.Tuple([spaces.Discrete(999)]), seed=0),
    }
    env = Bare(rng=np.random.default_rng(0), old=np.random.RandomState(1), **values)

    def draws():
        return env.rng.random(), env.old.normal(), env.space.sample(), deepcopy(env.b), type(env.a)

    state, expected = capture(env), draws()
    env.b[1]["c"] += 1
    env.a = 3
    restore(env, state)
    np.testing.assert_equal(draws(), expected)
    assert unpack(pack(np.array([None, np.ones(2)], object)))[1].tolist() == [1, 1]


SHARED = np.zeros(4)


@pytest.mark.parametrize(
    "env",
    [
        Bare(step=len),
        Bare(a=[object()]),
        Bare(a=SHARED, b=SHARED),
        Bare(a=SHARED, b=SHARED[1:]),
        Slotted(),
        Bare(a={1}),
    ],
)
def test_state_that_a_snapshot_would_miss_is_refused(env):
    with pytest.raises(OpaqueError):
        capture(env)


def test_text_in_the_info_does_not_stand_in_the_way_of_a_snapshot():
    class Chatty(VectorWrapper):
        def step(self, actions):
            *answer, _ = super().step(actions)
            return *answer, {"why": np.where(answer[2], "fell", "")}

    whole, resumed = (dqn.DQN(Chatty(CARTPOLES(4)), **QUICK) for _ in range(2))
    whole.advance(50)
    resumed.load_state_dict(deepcopy(whole.state_dict()))
    assert resumed.advance(200) == whole.advance(200)


class Spoiled(VectorWrapper):
    """The fifth step's answer is passed through `spoil`."""

    def __init__(self, spoil):
        super().__init__(CARTPOLES(4))
        self.spoil, self.steps = spoil, 0

    def step(self, actions):
        self.steps += 1
        answer = list(super().step(actions))
        return self.spoil(*answer) if self.steps == 5 else answer


@pytest.mark.parametrize(
    ("spoil", "error", "words"),
    [
        (lambda seen, *rest: (seen * np.float32([[1], [np.nan], [1], [1]]), *rest), dqn.NonFiniteError, "observation"),
        (lambda seen, paid, *rest: (seen, paid * np.inf, *rest), dqn.NonFiniteError, "The reward inf"),
        (lambda seen, *rest: (seen[:, :3], *rest), ValueError, r"the shape \(3,\), but its space has \(4,\)"),
        (lambda seen, *rest: (seen[:3], *rest), ValueError, "must give 4 observations"),
        (lambda *_: 1 / 0, ZeroDivisionError, "division"),
    ],
)
def test_a_wrong_answer_is_named_and_the_run_can_be_salvaged(spoil, error, words):
    agent = dqn.DQN(Spoiled(spoil), **QUICK)
    with pytest.raises(error, match=words):
        agent.advance(99)
    assert (agent.salvage(), agent.steps) == ([], 16)
    resumed = dqn.DQN(CARTPOLES(4), **QUICK)
    with pytest.warns(RuntimeWarning, match="Starting a new one"):
        resumed.load_state_dict(agent.state_dict())
    assert resumed.advance(200)
