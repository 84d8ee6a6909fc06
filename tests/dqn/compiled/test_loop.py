"""The compiled loop beside the ordinary collector, which a wrapper that does nothing brings back."""

import cProfile
import pstats
import warnings
from copy import deepcopy
from dataclasses import replace

import compiled_envs as toys
import numpy as np
import pytest
from compiled_envs import Lamps, Walk
from gymnasium import spaces
from gymnasium.vector import VectorWrapper

import dqn
from dqn.learning.timetable import BySteps

STEPS = 1_500
SMALL = {"steps": STEPS, "learning_starts": 50, "batch_size": 8, "train_every": 16}
PQN = {"q_lambda": 0.6, "replay": {"kind": "none"}, "n_step": 1, "train_every": 64, "exploration_repeat": 1}
CASES = {
    "dqn": (Walk, 5, {"replay": {"capacity": 300}}),
    "one copy": (Walk, 1, {"reward_clip": 1.0, "time_limit_ends": True}),
    "pqn": (Walk, 16, PQN | {"target": {"every": 1, "tau": 1.0}, "double": False}),
    "more copies than steps between bursts": (Walk, 37, {"epsilon": dqn.Schedule(1, 0.1, 0.8, "cosine")}),
    "combined actions, raw observations": (Lamps, 3, {"normalize_observations": False}),
    "noise": (Walk, 4, {"network": {"noisy": True}}),
}
IN_THE_LOOP = "in a compiled loop"


def agent_on(env, **keywords):
    return dqn.DQN(env, **SMALL | keywords)


def learned(agent):
    """Its whole state, but for the wrapper and the spaces' unseeded generators in the snapshot."""
    state = deepcopy(agent.state_dict())
    attributes = state["collector"]["snapshot"]["attributes"]
    state["collector"]["snapshot"]["attributes"] = (attributes["env"][1] if "env" in attributes else attributes)[
        "simulation"
    ]
    state["generators"] = {name: np.asarray(each) for name, each in state["generators"].items()}
    return state


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_it_learns_what_the_ordinary_collector_does_however_it_is_cut_or_resumed(case):
    task, count, keywords = CASES[case]
    ordinary = agent_on(VectorWrapper(task.vector(count)), **keywords)
    whole, cut, resumed = (agent_on(task.vector(count), **keywords) for _ in range(3))
    assert IN_THE_LOOP in whole.describe()["environments"]
    assert "since the vector environment has a wrapper" in ordinary.describe()["environments"]

    episodes = ordinary.advance(STEPS)
    assert len(episodes) > 20
    assert whole.advance(STEPS) == episodes
    np.testing.assert_equal(learned(whole), learned(ordinary))

    pieces = [episode for size in [1, 0, 7, 300, *[1] * 40, 3, 352] for episode in cut.advance(size)]
    resumed.advance(200)  # so that it has a state of its own to forget
    resumed.load_state_dict(deepcopy(cut.state_dict()))
    for agent in cut, resumed:
        assert pieces + agent.advance(STEPS - agent.steps) == episodes
        np.testing.assert_equal(learned(agent), learned(ordinary))


@pytest.mark.slow
def test_the_calls_of_python_do_not_grow_with_the_steps():
    def calls(steps):
        agent = agent_on(Walk.vector(2, edge=1e9, max_episode_steps=None), steps=10**5, train_every=10**5)
        agent.advance(200)
        with cProfile.Profile() as profile:
            agent.advance(steps)
        return pstats.Stats(profile).total_calls

    assert calls(4_000) < calls(100) + 20


@pytest.mark.slow
def test_more_episodes_than_one_call_has_room_for_are_all_reported():
    agent = agent_on(Walk.vector(3, max_episode_steps=1), steps=10**5, train_every=10**5)
    assert [episode.step for episode in agent.advance(20_000)] == list(range(1, 20_001))


@pytest.mark.slow
def test_an_outlier_is_reported_and_left_out_as_the_ordinary_collector_does():
    said, states = [], []
    for wrap in VectorWrapper, lambda env: env:
        agent = agent_on(wrap(Walk.vector(8, fault=toys.OUTLIER, at=30, edge=50)))
        with warnings.catch_warnings(record=True, action="always") as caught:
            agent.advance(STEPS)
        said.append([str(each.message) for each in caught])
        states.append(learned(agent))
    assert "is -9999 at step 233" in said[0][0]
    np.testing.assert_equal((said[1], states[1]), (said[0], states[0]))


@pytest.mark.slow
@pytest.mark.parametrize("fault", [toys.NAN_OBSERVATION, toys.LONG_OBSERVATION, toys.OUT_OF_BOUNDS, toys.RAISES])
def test_a_fault_stops_both_at_the_same_step_with_the_same_words(fault):
    outcomes = []
    for wrap in VectorWrapper, lambda env: env:
        agent = agent_on(wrap(Walk.vector(8, fault=fault, at=35)))
        with pytest.raises((dqn.SettingError, dqn.NonFiniteError), match="The environment's step") as caught:
            agent.advance(STEPS)
        outcomes.append((str(caught.value), agent.salvage(), agent.steps, agent.state_dict()["replay"]))
    assert outcomes[0][2] > 200
    np.testing.assert_equal(*outcomes)


@pytest.mark.slow
def test_a_q_value_that_is_not_finite_stops_it():
    agent = agent_on(Walk.vector(4), epsilon=dqn.Schedule(0, 0))
    agent.advance(200)
    next(agent.network.parameters()).data.fill_(np.nan)
    with pytest.raises(dqn.NonFiniteError, match="Q-value"):
        agent.advance(4)


@pytest.mark.slow
def test_the_average_criterion_refuses_an_episode_that_terminates():
    agent = agent_on(Lamps.vector(50), criterion="average")
    with pytest.raises(dqn.SettingError, match="An episode terminated"):
        agent.advance(STEPS)
    assert agent.steps > 250


def greedy(q, legal, epsilon, rng):
    return q.argmax(axis=1)


def count_up(state, action, rng, parameters):
    state[0] += 1
    return state[0], 1.0, state[0] == 3


def counter():
    changes = {"reset": lambda state, rng, parameters: 0, "step": count_up, "observation_space": spaces.Discrete(4)}
    return replace(Lamps, **changes).vector(2)


def screen():
    def lit(state, action, rng, parameters):
        return np.full((8, 8, 1), 255, np.uint8), 1.0, rng.random() < 0.2

    changes = {"reset": lambda state, rng, parameters: np.zeros((8, 8, 1), np.uint8), "step": lit}
    return replace(Lamps, **changes, observation_space=spaces.Box(0, 255, (8, 8, 1), np.uint8)).vector(2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "keywords", "words"),
    [
        (lambda: Walk.vector(2), {"engine": "torch"}, "the fused engine does not compute the Q-values"),
        (lambda: Walk.vector(2), {"exploration": greedy}, "the exploration strategy is a Python function"),
        (lambda: Walk.vector(2), {"network": {"members": 2}, "engine": "torch"}, "an ensemble"),
        (lambda: Lamps.vector(2), {"factored": True, "engine": "torch"}, "the actions are factored"),
        (counter, {}, "the observations are categories"),
        (screen, {"engine": "torch"}, "the observations are images"),
        (Walk, {}, "not separate copies"),
    ],
)
def test_where_it_does_not_apply_the_ordinary_collector_runs_and_says_why(make, keywords, words):
    agent = agent_on(make(), **keywords)
    assert words in agent.describe()["environments"]
    assert agent.advance(200)


@pytest.mark.slow
def test_it_gives_way_when_a_hook_moves_the_agent_to_torch():
    agent, seen = agent_on(Walk.vector(4)), []
    agent.advance(200)
    agent.network.register_forward_hook(lambda _, inputs, outputs: seen.append(len(outputs)))
    agent.advance(200)
    assert 4 in seen
    assert IN_THE_LOOP not in agent.describe()["environments"]


@pytest.mark.parametrize("shape", ["linear", "cosine", "exponential"])
@pytest.mark.parametrize("steps", [range(0, 997, 7), range(290, 310, 3), range(300, 400), range(5, 5)])
def test_a_schedule_gives_the_same_bits_for_many_steps_as_for_each(shape, steps):
    schedule = dqn.Schedule(0.9, 0.05, 0.3, shape)
    assert list(BySteps(schedule, 1_000).at_each(steps)) == [schedule(step / 1_000) for step in steps]
