"""A compiled environment as one copy and as a vector: what it gives, and what it says of a faulty function."""

import pickle
import runpy
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import compiled_envs as toys
import gymnasium as gym
import numpy as np
import pytest
from compiled_envs import Lamps, Walk
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env, data_equivalence

import dqn

ROOT = Path(__file__).parents[3]
pytestmark = pytest.mark.slow


def assert_step_for_step(ours, theirs, act, episodes):
    """Returns the ways in which the episodes ended."""
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    ends = set()
    for episode in range(episodes):
        seed = episode if episode % 2 == 0 else None  # the generator must go on alike as well
        observation, _ = theirs.reset(seed=seed)
        assert data_equivalence(ours.reset(seed=seed)[0], observation, exact=True)
        flags = [False]
        while not any(flags):
            action = act(observation, episode)
            observation, reward, *flags, info = theirs.step(action)
            assert data_equivalence(ours.step(action), (observation, reward, *map(bool, flags), info))
        ends.add(tuple(flags))
    return ends


def test_cartpole_is_gymnasiums_step_for_step():
    from tdlab.envs.cartpole import CartPole

    def act(seen, episode):
        return int(seen @ [0.1, 0.5, 10, 2] > 0) if episode < 2 else int(rng.integers(2))

    rng = np.random.default_rng(0)
    assert assert_step_for_step(CartPole(), gym.make("CartPole-v1"), act, 30) == {(True, False), (False, True)}
    heavy = gym.make("CartPole-v1")
    heavy.unwrapped.gravity = 20
    assert_step_for_step(CartPole(gravity=20), heavy, act, 4)


def test_the_dispatch_example_is_its_python_form_step_for_step():
    ours = runpy.run_path(str(ROOT / "examples/compiled_dispatch.py"))["Dispatch"]
    theirs, rng = runpy.run_path(str(ROOT / "benchmarks/applied/own.py"))["Dispatch"](), np.random.default_rng(0)
    assert assert_step_for_step(ours(), theirs, lambda *_: int(rng.integers(5)), 4) == {(False, True)}


@pytest.mark.filterwarnings("ignore:.*(infinity|render)")
def test_gymnasiums_checker_accepts_one_copy():
    check_env(Walk().unwrapped, skip_render_check=True)


def test_the_vector_form_steps_its_copies_in_turn_and_resets_them_at_once():
    """Single copies that share one generator are the reference."""
    vector, singles = Walk.vector(3, max_episode_steps=6), [Walk(max_episode_steps=6) for _ in range(3)]
    shared, rng, ends = np.random.default_rng(5), np.random.default_rng(0), set()
    for env in singles:
        env.unwrapped.np_random = shared
    assert np.array_equal(vector.reset(seed=5)[0], [env.reset()[0] for env in singles])
    for actions in rng.integers(-1, 2, (60, 3)):
        observations, rewards, terminated, truncated, info = vector.step(actions)
        for i, env in enumerate(singles):
            observation, *outcome, own = env.step(actions[i])
            assert outcome == [rewards[i], terminated[i], truncated[i]]
            if any(outcome[1:]):
                ends.add(tuple(outcome[1:]))
                assert np.array_equal(info["final_obs"][i], observation)
                assert np.array_equal(info["final_info"]["action_mask"][i], own["action_mask"])
                observation, own = env.reset()
            assert np.array_equal(observations[i], observation)
            assert np.array_equal(info["action_mask"][i], own["action_mask"])
    assert ends >= {(True, False), (False, True)}


def test_an_action_of_several_entries_arrives_as_an_array_and_a_tuple_may_mix_types():
    env = Lamps()
    env.reset(seed=3)
    observation, reward, *_ = env.step(np.array([1, 2]))
    assert (observation.tolist(), observation.dtype, reward) == ([1, 0], np.float32, np.random.default_rng(3).random())


@pytest.mark.parametrize("copy_of", [deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_in_memory_of_its_own(copy_of):
    env = Walk()
    env.reset(seed=0)
    env.step(0)
    copy = copy_of(env)
    assert data_equivalence([copy.step(1), copy.step(-1)], [env.step(1), env.step(-1)], exact=True)


FAULTS = {
    toys.NAN_OBSERVATION: (dqn.NonFiniteError, r"step returned the observation \[ *nan"),
    toys.NAN_REWARD: (dqn.NonFiniteError, "step returned the reward nan"),
    toys.LONG_OBSERVATION: (dqn.SettingError, r"step must return an observation of the shape \(2,\).* size 3"),
    toys.OUT_OF_BOUNDS: (dqn.SettingError, "step raised IndexError.* 2 entries"),
    toys.RAISES: (dqn.SettingError, "step raised ValueError: the walker fell"),
    toys.NO_ACTION: (dqn.SettingError, "action_mask allows no action"),
    toys.SHORT_MASK: (dqn.SettingError, r"action_mask must return a mask of the shape \(3,\).* size 2"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_leaves_the_next_copy_untouched(fault):
    vector = Walk.vector(2, fault=fault, at=1)
    vector.reset(seed=0)
    copies = vector.simulation.copies
    before = copies.states[1].copy(), copies.observations[:, 1].copy(), copies.masks[:, 1].copy()
    with pytest.raises(FAULTS[fault][0], match=FAULTS[fault][1]):
        vector.step([0, 0])
    assert data_equivalence((copies.states[1], copies.observations[:, 1], copies.masks[:, 1]), before, exact=True)


def test_a_fraction_in_a_space_of_whole_numbers_is_refused():
    env = replace(Lamps, observation_space=spaces.MultiDiscrete([7, 7]))()
    env.reset()
    assert env.step([1, 0])[0].tolist() == [1, 1]
    with pytest.raises(dqn.SettingError, match=r"0\.5\], but its space holds whole numbers"):
        env.step([1, 1])


def plain(state):
    return state[0]


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (toys.uncompilable, r"can't compile the environment's step\. .*compiled_envs\.py, line \d+"),
        (lambda state, action, rng, _: ((0, 0), plain(state), False), "Put @numba.njit on each function"),
        (lambda state, action, rng, _: ((0, 0), 1.0), r"must return \(observation, reward, terminated\)"),
        (lambda state, action, rng, _: ((0, 0), state, False), r"must return \(observation, reward, terminated\)"),
        (lambda state, action, rng, _: ((0, 0), np.random.random(), False), "draws from np.random"),
        (lambda state, action: None, r"is called as step\(state, action, rng, parameters\)"),
        (None, "needs a function step"),
    ],
)
def test_a_function_that_cannot_be_used_is_refused_in_a_few_words(step, words):
    with pytest.raises(dqn.SettingError, match=words) as caught:
        replace(Lamps, step=step)()
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Walk(nois=1), "Did you mean 'noise'"),
        (lambda: Walk(noise="much"), "noise must be a number"),
        (lambda: Walk(max_episode_steps=0), "max_episode_steps must be a whole number"),
        (lambda: Walk.vector(0), "num_envs must be"),
        (lambda: replace(Walk, observation_space=spaces.Dict()), "must be a Box"),
        (lambda: replace(Lamps, action_mask=toys.allowed), "needs a Discrete action_space"),
        (lambda: replace(Lamps, parameters={"lambda": 1}), "can't have the name 'lambda'"),
    ],
)
def test_a_wrong_argument_is_refused(make, words):
    with pytest.raises(dqn.SettingError, match=words):
        make()
