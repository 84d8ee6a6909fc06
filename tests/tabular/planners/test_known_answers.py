"""Published values, and some computed by a separate dense solve."""

import gymnasium as gym
import numpy as np
import pytest
from small_models import PLANNERS

import tabular
from tabular import problems

ANSWERS = {
    "robot_line": (1e-4, dict(enumerate([5.1463, 5.9051, 6.7575, 7.7153, 8.7912, 10, 8.7912, 7.7153], 1))),
    "corridor": (1e-6, {1: 5.103, 2: 5.67, 3: 6.3, 4: 7}),
    "recycling_robot": (2e-6, {"high": 16.949153, "low": 15.254237}),
    "teleport_grid": (0.005, {(0, column): v for column, v in enumerate([21.98, 24.42, 21.98, 19.42, 17.48])}),
    "gambler": (1.01e-6, {1: 0.00206562, 25: 0.16, 50: 0.4, 75: 0.64, 99: 0.96433297}),
    "car_rental": (5e-4, {(0, 0): 421.414, (20, 20): 636.990}),
    "forest": (2e-6, {0: 26.244, 1: 29.484, 2: 33.484}),
    "blind_cliffwalk": (1e-6, {state: 0.9 ** (9 - state) for state in range(10)}),
    "four_by_three": (
        5e-4,
        {(0, 0): 0.812, (0, 1): 0.868, (0, 2): 0.918, (0, 3): 1, (1, 0): 0.762, (1, 2): 0.660, (1, 3): -1}
        | {(2, 0): 0.705, (2, 1): 0.655, (2, 2): 0.611, (2, 3): 0.388},
    ),
}
ACTIONS = {
    "robot_line": {1: "right", 5: "right", 7: "left", 8: "left"},
    "recycling_robot": {"high": "search", "low": "recharge"},
    "car_rental": {(20, 0): 5, (0, 20): -4},
    "gambler": {50: 50, 25: 25, 1: 1, 0: None},
    "four_by_three": {(2, 0): "up", (2, 2): "left", (0, 2): "right"},
    "blind_cliffwalk": {0: 0, 1: 1, 8: 0, 9: 1},
}


@pytest.mark.parametrize("name", PLANNERS)
@pytest.mark.parametrize(
    "problem", [pytest.param(name, marks=pytest.mark.slow) if name == "car_rental" else name for name in ANSWERS]
)
def test_textbook_problems(problem, name):
    precision, values = ANSWERS[problem]
    mdp, actions = getattr(problems, problem)(), ACTIONS.get(problem, {})
    asked = [*values, *(state for state in actions if state not in values)]
    solution = PLANNERS[name](mdp.replace(start=dict.fromkeys(asked, 1 / len(asked))))
    assert solution.error_bound <= 1e-6
    assert {state: solution.value(state) for state in values} == pytest.approx(values, abs=precision)
    assert {state: solution.action(state) for state in actions} == actions


@pytest.mark.parametrize("name", PLANNERS)
@pytest.mark.parametrize(
    ("env", "gamma", "value"),
    [
        ("FrozenLake-v1", 0.99, 0.542026),
        ("FrozenLake-v1", 1, 14 / 17),
        ("FrozenLake8x8-v1", 0.99, 0.414640),
        ("Taxi-v4", 0.99, 6.327464),
        ("Taxi-v4", 1, 7.93),
        ("CliffWalking-v1", 1, -13),
    ],
)
def test_gymnasiums_tables(env, gamma, value, name):
    solution = PLANNERS[name](mdp := tabular.MDP.from_env(gym.make(env), gamma))
    assert solution.error_bound <= 1e-6
    assert solution.start_value == pytest.approx(value, abs=1.5e-6)
    assert tabular.policy_evaluation(mdp, solution.policy).start_value == pytest.approx(value, abs=1.5e-6)


@pytest.mark.parametrize(
    ("env", "horizon", "value"), [("FrozenLake-v1", 100, 0.74419), ("FrozenLake8x8-v1", 200, 0.91322)]
)
def test_the_probability_of_crossing_a_frozen_lake_in_time(env, horizon, value):
    mdp = tabular.MDP.from_env(gym.make(env), 1)
    assert tabular.backward_induction(mdp, horizon=horizon).start_value == pytest.approx(value, abs=5e-6)


def test_three_sweeps_of_the_random_policy_on_a_three_by_three_grid():
    edge, centre, corner = -2.4375, -2.75, -2.875
    solution = tabular.policy_evaluation(problems.corner_grid(3), sweeps=3)
    assert solution.values.tolist() == [0, edge, corner, edge, centre, edge, corner, edge, 0]
    assert (solution.iterations, solution.converged) == (3, False)
    assert solution.error_bound == pytest.approx(9 - 2.875)
    in_three_steps = tabular.policy_evaluation(problems.corner_grid(3).replace(horizon=3))
    assert in_three_steps.values.tolist() == solution.values.tolist()


def test_a_sweep_in_place_uses_the_new_values_at_once():
    values = tabular.policy_evaluation(problems.corner_grid(4), method="in_place", sweeps=1).values
    assert values[:6].tolist() == [0, -1, -1.25, -1.3125, -1, -1.5]


@pytest.mark.parametrize("method", ["linear", "synchronous", "in_place"])
def test_the_random_policy_on_sutton_and_bartos_grids(method):
    limit = -np.array([0, 14, 20, 22, 14, 18, 20, 20, 20, 20, 18, 14, 22, 20, 14, 0])
    assert tabular.policy_evaluation(problems.corner_grid(4), method=method).values == pytest.approx(limit, abs=1e-6)
    top_row = tabular.policy_evaluation(problems.teleport_grid(), method=method).values[:5]
    assert top_row == pytest.approx([3.31, 8.79, 4.43, 5.32, 1.49], abs=0.005)


def test_ten_sweeps_on_the_four_by_four_grid():
    values = tabular.policy_evaluation(problems.corner_grid(4), sweeps=10).values
    assert values[:8] == pytest.approx([0, -6.1, -8.4, -9.0, -6.1, -7.7, -8.4, -8.4], abs=0.05)
