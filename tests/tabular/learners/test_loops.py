"""The compiled and the general loop, cutting a run into calls, and spaces."""

import json
from copy import deepcopy
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from toy_envs import Camera, Faulty, Match

from tabular import Bandit, MDPEnv, ModelBased, ModelError, Policy, Prediction, SpaceError, TDControl, Testbed, problems

LEARNERS = {
    "q_learning": TDControl,
    "double_sarsa": partial(TDControl, rule="sarsa", double=True),
    "expected_sarsa": partial(TDControl, rule="expected_sarsa"),
    "td0": Prediction,
    "monte_carlo": partial(Prediction, method="monte_carlo"),
    "model_based": partial(ModelBased, replan_every=170),
}


def table(agent):
    policy = agent.policy()
    return [policy.q_values(state).tolist() for state in range(len(policy.states))]


@pytest.mark.parametrize("name", LEARNERS)
def test_where_nothing_is_left_to_chance_both_loops_learn_the_same_bits(name):
    env = gym.make("CliffWalking-v1", max_episode_steps=40)
    compiled, general = (LEARNERS[name](env, steps=30_000, compiled=each) for each in (True, False))
    assert "compiled" in compiled.describe()["loop"]
    assert compiled.advance(3000) == general.advance(3000)
    assert table(compiled) == table(general)


@pytest.mark.parametrize("make", [partial(gym.make, "FrozenLake-v1"), lambda: MDPEnv(problems.four_by_three())])
@pytest.mark.slow
def test_the_compiled_loop_draws_what_the_environment_would(make):
    agents = [TDControl(make(), steps=40_000, epsilon=1, compiled=each) for each in (True, False)]
    assert [agent.describe()["loop"].split(",")[0] for agent in agents] == ["compiled", "general"]
    compiled, general = (np.array(list(agent.advance(40_000)))[:, 1:] for agent in agents)
    error = np.hypot(*(each.std(axis=0) / len(each) ** 0.5 for each in (compiled, general)))
    assert (np.abs(compiled.mean(axis=0) - general.mean(axis=0)) < 4 * error).all()


def test_a_wrapper_that_changes_rewards_is_not_bypassed():
    env = gym.wrappers.TransformReward(gym.make("FrozenLake-v1"), lambda _: 5.0)
    assert all(total == 5 * length for _, total, length in TDControl(env, steps=200).advance(200))


@pytest.mark.parametrize("name", [*LEARNERS, "bandit"])
@pytest.mark.parametrize("compiled", [True, False])
def test_a_run_in_pieces_and_through_its_state_is_the_same_run(name, compiled):
    def build(seed):
        if name == "bandit":
            return Bandit(Testbed(), steps=1000, runs=5, seed=seed)
        return LEARNERS[name](gym.make("Taxi-v4", is_rainy=True), steps=1000, seed=seed, compiled=compiled)

    whole, agent, episodes = build(1), build(1), []
    for steps in 1, 0, 339, 7, 653:
        episodes += agent.advance(steps)
        agent.policy(), agent.metrics()
        state, agent = deepcopy(agent.state_dict()), build(2)
        agent.load_state_dict(state)
    assert episodes == list(whole.advance(1000))
    assert table(agent) == table(whole)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("model_based", {"replan_every": 20}), ("monte_carlo", {}), ("double_sarsa", {"compiled": False})],
)
def test_a_state_of_format_1_continues_as_it_did_in_the_release_that_wrote_it(name, settings):
    def with_arrays(entry):
        return np.array(entry["array"], entry["dtype"]) if "array" in entry else entry

    text = (Path(__file__).parent / "stored/format_1/states.json").read_text()
    stored = json.loads(text, object_hook=with_arrays)[name]
    agent = LEARNERS[name](MDPEnv(problems.corridor()), steps=60, seed=9, **settings)
    agent.load_state_dict(stored["state"])
    agent.advance(60 - agent.steps)
    assert np.maximum(agent.policy().q, -99) == pytest.approx(np.array(stored["q_after_60_steps"]), abs=1e-12)


@pytest.mark.parametrize(
    ("space", "cues", "grid"),
    [
        (spaces.Discrete(2, start=-5), [-5, -4], None),
        (
            spaces.Tuple([spaces.Discrete(3), spaces.MultiBinary(2)]),
            [(2, np.array([0, 1])), (2, np.array([1, 0]))],
            None,
        ),
        (spaces.MultiDiscrete([2, 3], start=[4, 1]), [np.array([5, 1]), np.array([4, 3])], None),
        (spaces.Dict(a=spaces.Dict(b=spaces.Box(0, 1, ()))), [{"a": {"b": 0.2}}, {"a": {"b": 1.0}}], {"bins": 2}),
        (spaces.Box(-np.inf, np.inf, (1,)), [np.array([-70.0]), np.array([0.1])], {"bins": 2, "low": -1, "high": 1}),
    ],
)
def test_a_stored_table_takes_its_environments_observations(space, cues, grid, tmp_path):
    agent = TDControl(Match(space, cues, first_action=3), steps=100, grid=grid)
    agent.advance(100)
    agent.policy().save(tmp_path / "policy")
    assert [Policy.load(tmp_path / "policy").act(cue) for cue in cues] == [3, 4]


def test_box_actions_are_points_of_a_grid():
    agent = TDControl(env := gym.make("Pendulum-v1"), steps=50, grid={"bins": 3, "actions": 5})
    agent.advance(50)
    assert list(agent.policy().actions) == [-2, -1, 0, 1, 2]
    assert agent.policy().act(env.reset(seed=0)[0]) in env.action_space


@pytest.mark.parametrize(
    ("env", "grid", "error", "message"),
    [
        (Camera(), None, SpaceError, "as of an image"),
        (gym.make("MountainCar-v0"), None, SpaceError, "Give grid.bins"),
        (gym.make("MountainCar-v0"), {"bins": 10**5}, SpaceError, "10,000,000,000 cells"),
        (gym.make("MountainCar-v0"), {"bins": [3]}, ModelError, "a list of 2"),
        (gym.make("MountainCar-v0"), {"bins": 3, "low": 1}, ModelError, "must be below"),
        (gym.make("CartPole-v1"), {"bins": 3}, ModelError, "Number 1 of the observation, counted from 0, is unbounded"),
        (gym.make("Pendulum-v1"), {"bins": 3}, SpaceError, "Give grid.actions"),
    ],
)
def test_what_no_table_can_hold_is_refused(env, grid, error, message):
    with pytest.raises(error, match=message):
        TDControl(env, steps=1, grid=grid)


@pytest.mark.parametrize("fault", ["observation", "reward"])
def test_a_nan_from_the_environment_stops_the_run(fault):
    with pytest.raises(ModelError, match=fault):
        TDControl(Faulty(fault, 7), steps=20, grid={"bins": 2, "low": 0, "high": 1}).advance(20)
