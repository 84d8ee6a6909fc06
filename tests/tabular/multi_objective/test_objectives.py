import itertools
from pathlib import Path

import mo_gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tabular
from tabular import MDP, MOMDP, FrontPolicy, MDPEnv, ModelError, front_quality
from tabular.problems import deep_sea_treasure

pytestmark = pytest.mark.filterwarnings("ignore:.*precision lowered")
TIMES = [-1, -3, -5, -7, -8, -9, -13, -14, -17, -19]
MAPS = {
    "concave": ("deep-sea-treasure-concave-v0", [1, 2, 3, 5, 8, 16, 24, 50, 74, 124], 1155),
    "convex": ("deep-sea-treasure-v0", [0.7, 8.2, 11.5, 14, 15.1, 16.1, 19.6, 20.3, 22.4, 23.7], 401.8),
}
GAMBLE = MOMDP.from_transitions(
    [("s", "safe", "end", 1, [1, 0]), ("s", "bold", "end", 0.5, [10, -2]), ("s", "bold", "end", 0.5, [0, 0])],
    1,
    objectives=["gain", "safety"],
)


def random_model(seed, objectives, outcomes, gamma):
    """Three states, and an end."""
    rng = np.random.default_rng(seed)
    rows = [
        (state, action, int(rng.integers(4)), 1 / outcomes, rng.integers(-4, 5, objectives))
        for state, action, _ in itertools.product(range(3), range(2), range(outcomes))
    ]
    return MOMDP.from_transitions(rows, gamma, start=0, states=range(4)), rows


def played(momdp, policy, steps):
    totals = []
    for mdp in momdp.mdps:
        state, total, ended = (env := MDPEnv(mdp)).reset(seed=0)[0], 0, False
        for step in itertools.takewhile(lambda _: not ended, range(steps)):  # noqa: B023
            state, reward, ended, *_ = env.step(policy.act(state, step=step))
            total += momdp.gamma**step * reward
        totals.append(total)
    return totals


@pytest.mark.parametrize("name", MAPS)
def test_every_treasure_is_found_and_earned_in_mo_gymnasium(name, tmp_path):
    env_id, treasures, volume = MAPS[name]
    front, env = tabular.pareto(deep_sea_treasure(name)), mo_gymnasium.make(env_id)
    assert_allclose(front.points, np.transpose([treasures, TIMES]))
    assert front_quality(front.points, [0, -25]).hypervolume == pytest.approx(volume)
    front.policies.save(tmp_path / "front")
    for point, policy in zip(front.points, FrontPolicy.load(tmp_path / "front"), strict=True):
        seen, total, ended, cut = env.reset()[0], 0, False, False
        while not (ended or cut):
            seen, rewards, ended, cut, _ = env.step(policy.act(seen))
            total += rewards
        assert_allclose(total, point, rtol=1e-6)


def test_a_stored_front_still_opens():
    policy = FrontPolicy.load(Path(__file__).parent / "stored/format_1/deep_sea_treasure.safetensors")
    assert (policy.objectives, policy.points[:, 1].tolist()) == (["treasure", "time"], TIMES)
    assert played(deep_sea_treasure(), policy[6], 30) == [24, -13]


def test_weights_reach_only_the_convex_hull():
    assert tabular.linear_support(deep_sea_treasure()).points.tolist() == [[1, -1], [124, -19]]
    discounted = tabular.linear_support(deep_sea_treasure("convex").replace(gamma=0.99))
    known = mo_gymnasium.make("deep-sea-treasure-v0").unwrapped.pareto_front(gamma=0.99)
    assert discounted.converged
    assert_allclose(discounted.points, known)
    assert tabular.solve(deep_sea_treasure().weighted({"time": 10, "treasure": 1})).start_value == pytest.approx(-9)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(2, 4))
def test_linear_support_covers_every_stationary_policy(seed, objectives):
    momdp, rows = random_model(seed, objectives, 2, 0.9)
    values = []
    for policy in itertools.product(range(2), repeat=3):
        moves, paid = np.zeros((4, 4)), np.zeros((4, objectives))
        for state, _, after, probability, rewards in (row for row in rows if row[1] == policy[row[0]]):
            moves[state, after] += probability
            paid[state] += probability * rewards
        values.append(np.linalg.solve(np.eye(4) - 0.9 * moves, paid)[0])
    front, weights = tabular.linear_support(momdp), np.random.default_rng(0).dirichlet([0.5] * objectives, 500).T
    assert front.converged
    assert_allclose((front.points @ weights).max(axis=0), (np.array(values) @ weights).max(axis=0), atol=1e-6)
    assert all(np.isclose(values, point).all(axis=1).any() for point in front.points)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(2, 3))
def test_the_pareto_front_covers_every_sequence_of_actions_and_is_earned(seed, objectives):
    momdp, rows = random_model(seed, objectives, 1, 0.25)
    front, tail = tabular.pareto(momdp, tol=0.02), 4 * 0.25**6 / 0.75
    for actions in itertools.product(range(2), repeat=6):
        state, total = 0, np.zeros(objectives)
        for step, action in enumerate(actions):
            _, _, state, _, rewards = rows[2 * state + action] if state < 3 else (0, 0, 3, 0, 0)
            total += 0.25**step * rewards
        assert (front.points >= total - tail - front.error_bound).all(axis=1).any()
    assert ((front.points[:, None] <= front.points).all(axis=2).sum(axis=1) == 1).all()
    for policy in list(front.policies)[:6]:
        assert_allclose(played(momdp, policy, 18), front.points[policy.point], atol=1e-8)


def test_a_front_without_end_is_refused():
    loop = MOMDP.from_transitions([(0, 0, 0, 1, [1, 0]), (0, 1, 0, 1, [0, 1])], 0.9)
    with pytest.raises(ModelError, match="max_points is 50"):
        tabular.pareto(loop, max_points=50)
    with pytest.raises(tabular.UnboundedError):
        tabular.pareto(loop.replace(gamma=1))
    assert_allclose(tabular.lexicographic(loop, thresholds={"0": 4}, max_points=50).points, [[4, 6]], atol=1e-6)


def test_resting_for_nothing_is_on_the_front_and_scales_may_differ():
    rows = [(0, "wait", 0, 1, [0, 0]), (0, "a", 1, 1, [-1, 5]), (0, "b", 1, 1, [1, -5]), (0, "c", 1, 1, [-1, 4])]
    assert tabular.pareto(MOMDP.from_transitions(rows, 1)).points.tolist() == [[-1, 5], [0, 0], [1, -5]]
    rows = [(0, action, 1, 1, paid) for action, paid in enumerate([[1e12, 0], [0, 1e-3], [5e11, 7e-4]])]
    assert len(tabular.pareto(MOMDP.from_transitions(rows, 1)).points) == 3


@pytest.mark.parametrize(
    ("wishes", "point"),
    [
        ({"thresholds": {"treasure": 20}}, [24, -13]),
        ({"thresholds": {"treasure": 16}}, [16, -9]),
        ({"thresholds": {"time": -8}}, [8, -8]),
        ({"order": ["time", "treasure"]}, [1, -1]),
        ({"thresholds": {"treasure": 4, "time": -10}}, [16, -9]),
        ({"thresholds": {"treasure": 999}}, [124, -19]),
    ],
)
def test_thresholds_reach_the_points_that_weights_cannot(wishes, point):
    front = tabular.lexicographic(sea := deep_sea_treasure(), **wishes)
    assert front.points.tolist() == [point] == [played(sea, front.policies, 30)]
    assert ("out of reach" in front.note) == (point[0] == 124)


def test_a_threshold_on_a_gamble_is_met_on_average_by_drawing():
    front = tabular.lexicographic(GAMBLE, thresholds={"safety": -0.25})
    assert front.converged
    assert_allclose(front.points, [[2, -0.25]], atol=1e-6)
    assert np.mean([front.policies.act("s") for _ in range(3000)]) == pytest.approx(0.25, abs=0.03)
    assert not tabular.lexicographic(GAMBLE, ["gain"]).policies.randomized


@given(st.integers(2, 5), st.integers(0, 10**6))
def test_the_hypervolume_counts_the_cells_that_are_covered(size, seed):
    points = np.random.default_rng(seed).integers(-1, 5, (seed % 9 + 1, size))
    cells = np.array(list(itertools.product(range(1, 5), repeat=size)))
    assert front_quality(points, [0] * size).hypervolume == (cells[:, None] <= points).all(axis=2).any(axis=1).sum()


def test_distance_spacing_and_extent_by_hand():
    quality = front_quality([[0, 4], [1, 3], [3, 0]], [-1, -1], [[0, 4], [1, 3], [3, 1], [7, 3]])
    assert quality == pytest.approx((11, 1 / 3, 6 / 4, 3**0.5, 5))


@pytest.mark.parametrize(
    "headings", ["reward_gain;reward_safety", "Reward (gain);Reward (safety)", "gain reward;safety reward"]
)
def test_a_table_has_a_reward_column_for_each_objective(headings, tmp_path):
    rows = "s;safe;end;1;1;0\ns;bold;end;0,5;10;-2\ns;bold;end;0,5;0;0\n"
    (path := tmp_path / "gamble.csv").write_text(f"state;action;next_state;probability;{headings}\n{rows}")
    momdp = MOMDP.load(path)
    assert (momdp.objectives, tabular.linear_support(momdp).points.tolist()) == (["gain", "safety"], [[1, 0], [5, -1]])
    with pytest.raises(ModelError, match=r"MOMDP\.load"):
        MDP.load(path)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: tabular.pareto(GAMBLE), "use linear_support"),
        (lambda: GAMBLE.weighted([1]), "each of gain, safety"),
        (lambda: tabular.lexicographic(GAMBLE, thresholds={"safty": 0}), "Did you mean 'safety'"),
        (lambda: MOMDP({"a": tabular.problems.forest(), "b": tabular.problems.corridor()}), "only in rewards"),
        (lambda: MOMDP.from_transitions([(0, 0, 1, 1, 3)]), "a list of rewards"),
        (lambda: front_quality([[1, 2]], [0]), "each of the 2 objectives"),
    ],
)
def test_a_mistake_is_named(mistake, words):
    with pytest.raises(ModelError, match=words):
        mistake()
