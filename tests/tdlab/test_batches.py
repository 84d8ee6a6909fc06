"""Every kind of policy gives the same answers for a batch as for its rows."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector.utils import concatenate, create_empty_array
from toy_envs import Match

import dqn
import tabular

SPACES = {
    "vector": spaces.Box(-1, 1, (3,)),
    "one number": spaces.Box(-1, 1, (1,)),
    "category": spaces.Discrete(3, start=1),
    "one of several categories": spaces.MultiDiscrete([3]),
    "tuple": spaces.Tuple([spaces.Discrete(3), spaces.Discrete(2)]),
    "dict": spaces.Dict(a=spaces.Box(-1, 1, (2,)), b=spaces.Tuple([spaces.Discrete(2)])),
    "image": spaces.Box(0, 255, (8, 8, 3), np.uint8),
}


def check(policy, rows, batch):
    policy.reset()
    np.testing.assert_allclose(policy.q_values(batch), [policy.q_values(row) for row in rows], rtol=1e-4, atol=1e-6)
    assert np.ndim(policy.q_values(rows[0])) == 1
    assert np.array_equal(policy.act_batch(batch), [policy.act(row) for row in rows])


@pytest.mark.parametrize(
    ("learner", "name"),
    [
        *((each, name) for each in ("deep", "table") for name in SPACES if name != "image"),
        pytest.param("deep", "image", marks=pytest.mark.slow),
    ],
)
def test_a_learners_policy_takes_a_list_and_a_vector_environments_batch(learner, name, tmp_path):
    space = SPACES[name]
    space.seed(0)
    cues = [space.sample() for _ in range(3)]
    env = Match(space, cues, first_action=5)
    grid = {"bins": 3} if name in ("vector", "one number", "dict") else None
    agent = dqn.DQN(env, steps=20) if learner == "deep" else tabular.TDControl(env, steps=20, grid=grid)
    agent.advance(20)
    agent.policy().save(tmp_path / "policy")
    policy = type(agent.policy()).load(tmp_path / "policy")
    for size in 1, 2, 3:
        check(policy, cues[:size], cues[:size])
        check(policy, cues[:size], concatenate(space, cues[:size], create_empty_array(space, size)))
    assert policy.act_batch(cues, masks=np.eye(3)[::-1]).tolist() == [7, 6, 5]
    assert len(policy.act_batch([])) == 0
    with pytest.raises(ValueError, match="a mask for each of the 3"):
        policy.act_batch(cues, masks=[[1, 1, 1]])
    with pytest.raises(ValueError, match="leading axis"):
        policy.act_batch(cues[0])


def test_a_planners_policy_takes_numbers_and_names():
    policy = tabular.Policy.of(tabular.solve(tabular.problems.four_by_three()))
    check(policy, [0, 4, 7], np.array([[0, 0], [1, 0], [2, 0]]))
    check(policy, [(0, 0), (2, 0)], [0, 7])
    assert [policy.actions[action] for action in policy.act_batch([(0, 0), (2, 0)])] == ["right", "up"]
    robot = tabular.Policy.of(tabular.solve(tabular.problems.recycling_robot()))
    check(robot, list(robot.states), np.arange(2))


def test_the_policies_for_beliefs_fronts_and_simulators():
    beliefs = np.array([[0.5, 0.5], [0.99, 0.01]])
    tiger = tabular.qmdp(tabular.problems.tiger()).policy
    check(tiger, beliefs, beliefs)
    assert [tiger.actions[action] for action in tiger.act_batch(beliefs)] == ["listen", "open-right"]
    check(tabular.pareto(tabular.problems.deep_sea_treasure()).policies, [0, 1], [0, 1])
    simulator = tabular.Simulator.of(gym.make("MountainCar-v0"))
    with pytest.warns(tabular.NotConvergedWarning):
        fitted = tabular.fitted_value_iteration(simulator, states=200, max_iterations=3).policy
    states = np.array([[-0.5, 0.01], [0.2, -0.03]])
    check(fitted, states, states)


def test_a_row_that_is_not_finite_is_refused():
    policy = dqn.DQN(gym.make("CartPole-v1"), steps=1).policy()
    with pytest.raises(dqn.NonFiniteError):
        policy.act_batch([[0, 0, 0, 0], [0, np.inf, 0, 0]])
