import importlib
import os
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tabular
from tabular import MDP, POMDP, BeliefPolicy, ModelError, NotConvergedWarning, POMDPEnv

TIGER = tabular.problems.tiger()
# The least and the most that each file's published figure allows.
PUBLISHED = {
    "tiger.95": (19.3705, 19.3715),
    "tiger_reset": (19.3705, 19.3715),
    "shuttle.95": (32.88965, 32.88975),
    "light_maze": (0.95**3, 0.95**3),
    "4x3.95": (1.8834, np.inf),
    "network": (293.1845, 293.1855),
    "tagAvoid": (-6.25, -6.01),
    "three_state": (20.8260, 20.8269),
}


@pytest.fixture
def public():
    if not (folder := os.environ.get("TDLAB_POMDP_DIR")):
        pytest.skip("TDLAB_POMDP_DIR names no folder of public models")
    return Path(folder)


def search(pomdp, trials, tol=1e-3):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotConvergedWarning)
        return tabular.point_based(pomdp, tol=tol, time_limit=None, max_iterations=trials)


def random_arrays(seed, states, observations):
    rng = np.random.default_rng(seed)
    moves, seen = (rng.multinomial(3, [1 / width] * width, (2, states)) / 3 for width in (states, observations))
    return moves, seen, rng.integers(-5, 6, (states, 2))


def by_the_tree(moves, seen, rewards, gamma, weights, steps):
    """Every history, spelled out."""
    if not steps or not weights.any():
        return 0
    following = [(weights @ moves[action])[:, None] * seen[action] for action in range(len(moves))]
    later = [sum(by_the_tree(moves, seen, rewards, gamma, each, steps - 1) for each in both.T) for both in following]
    return (weights @ rewards + gamma * np.array(later)).max()


def test_the_belief_follows_bayes_rule():
    once = TIGER.update(TIGER.start, "listen", "hear-left")
    assert_allclose(once, [0.85, 0.15])
    assert_allclose(TIGER.update(once, 0, 0), np.array([0.85**2, 0.15**2]) / 0.745)
    assert_allclose(TIGER.observation_probabilities(once, "listen"), [0.745, 0.255])
    assert_allclose(TIGER.update(once, "open-left", "hear-left"), [0.5, 0.5])
    with pytest.raises(ModelError, match="'hear-right' is impossible"):
        tabular.problems.tiger(accuracy=1).update([1, 0], "listen", "hear-right")


@pytest.mark.parametrize(("gamma", "optimum"), [(0.95, 19.371368), (0.75, 1.933439)])
def test_the_tigers_optimum_is_enclosed_and_earned(gamma, optimum):
    solution = tabular.point_based(tiger := TIGER.replace(gamma=gamma), tol=1e-5)
    assert solution.converged
    assert solution.error_bound <= 1e-5
    assert solution.start_value - 1e-6 <= optimum <= solution.start_value + solution.error_bound + 1e-6
    assert tabular.expected_return(tiger, solution.policy) == (pytest.approx(optimum, abs=1e-6), 0)
    assert [solution.policy.act([left, 1 - left]) for left in (0.03, 0.15, 0.5, 0.85, 0.97)] == [1, 0, 0, 0, 2]


def test_qmdp_is_an_upper_bound():
    solution = tabular.qmdp(TIGER)
    assert_allclose(solution.policy.q_values([0.5, 0.5]), [189, 145, 145])
    assert (solution.start_value, solution.lower_bound) == (pytest.approx(189), pytest.approx(-20))


def test_the_tigers_first_steps_have_their_known_vectors():
    plans = [tabular.incremental_pruning(TIGER.replace(gamma=1), horizon) for horizon in (1, 2, 3)]
    assert [each.policy.n_vectors for each in plans] == [3, 5, 7]
    assert_allclose([each.start_value for each in plans], [-1, -2, 2.72])
    assert_allclose([tabular.expected_return(each.pomdp, each.policy).value for each in plans], [-1, -2, 2.72])
    with pytest.raises(ModelError, match="max_vectors is 4, and 2 steps need more"):
        tabular.incremental_pruning(TIGER, 9, max_vectors=4)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3), st.sampled_from([0.5, 1]))
@pytest.mark.slow
def test_pruning_loses_nothing_that_the_whole_tree_has(seed, states, observations, gamma):
    arrays = random_arrays(seed, states, observations)
    solution = tabular.incremental_pruning(pomdp := POMDP.from_arrays(*arrays, gamma, layout="ASS"), 4)
    assert solution.converged
    for belief in [pomdp.start, *np.random.default_rng(seed).dirichlet([1] * states, 2)]:
        assert solution.policy.value(belief) == pytest.approx(by_the_tree(*arrays, gamma, belief, 4), abs=1e-6)
    assert tabular.expected_return(pomdp, solution.policy).value == pytest.approx(solution.start_value, abs=1e-6)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 3), st.sampled_from([1, 2, 100]))
def test_both_bounds_are_true_whenever_the_search_stops(seed, states, observations, trials):
    arrays, gamma = random_arrays(seed, states, observations), 0.25
    solution = search(pomdp := POMDP.from_arrays(*arrays, gamma, layout="ASS"), trials)
    optimum, tail = by_the_tree(*arrays, gamma, pomdp.start, 5), 5 * gamma**5 / (1 - gamma)
    assert solution.lower_bound - tail <= optimum <= solution.upper_bound + tail
    assert solution.converged or trials < 100
    assert tabular.expected_return(pomdp, solution.policy, horizon=5).value >= solution.lower_bound - tail


def test_a_limit_is_told_of():
    with pytest.warns(NotConvergedWarning, match="time_limit=0"):
        solution = tabular.point_based(TIGER, time_limit=0)
    assert not solution.converged
    assert solution.lower_bound < 19.37 < solution.upper_bound
    assert "rounding" in search(tabular.problems.tiger(accuracy=1).replace(gamma=0.5), 10**6, tol=0).note


@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.slow
def test_the_bounds_enclose_a_published_optimum_and_the_policy_earns_the_lower(name, public):
    closes = name in ("tiger.95", "tiger_reset", "shuttle.95", "three_state", "light_maze")
    solution = search(pomdp := POMDP.load(public / f"{name}.pomdp"), 2000 if closes else 30, tol=0.01)
    assert solution.lower_bound <= PUBLISHED[name][1]
    assert solution.upper_bound >= PUBLISHED[name][0]
    assert solution.converged or not closes
    value, error = tabular.expected_return(pomdp, solution.policy, episodes=60)
    assert solution.lower_bound - 1e-6 - 4 * error <= value <= solution.upper_bound + 4 * error


@pytest.mark.parametrize("name", ["tagAvoid", "hallway"])
@pytest.mark.slow
def test_each_step_of_the_policy_keeps_the_promise_of_the_last(name, public):
    """By induction it then earns its lower bound, which no simulation could show as sharply."""
    policy = search(pomdp := POMDP.load(public / f"{name}.pomdp"), 30).policy
    belief = (env := POMDPEnv(pomdp)).reset(seed=0)[0]
    for _ in range(150):
        probabilities = pomdp.observation_probabilities(belief, action := policy.act(belief))
        later = sum(
            probabilities[seen] * policy.value(pomdp.update(belief, action, seen))
            for seen in probabilities.nonzero()[0]
        )
        assert belief @ pomdp.rewards[:, action] + pomdp.gamma * later >= policy.value(belief) - 1e-9
        belief, _, ended, _, _ = env.step(action)
        belief = env.reset()[0] if ended else belief


def test_a_public_mdp_has_its_published_value(public):
    assert 15.7891 <= tabular.solve(MDP.load(public / "term3.mdp")).start_value <= 15.7898


@pytest.mark.parametrize("observe", ["belief", "observation"])
def test_the_environment_keeps_gymnasiums_rules(observe):
    check_env(env := POMDPEnv(TIGER, observe), skip_render_check=True)
    assert np.array_equal(env.reset()[0], {"belief": [0.5, 0.5], "observation": 2}[observe])


@pytest.mark.slow
def test_playing_in_the_environment_earns_the_planners_value():
    tiger = TIGER.replace(gamma=0.75)
    env, policy, returns = POMDPEnv(tiger), tabular.point_based(tiger).policy, []
    for seed in range(1000):
        belief, total = env.reset(seed=seed)[0], 0
        for step in range(25):
            after, reward, ended, _, info = env.step(action := policy.act(belief))
            assert not ended
            if seed == 0:
                assert np.allclose(after, policy.update(belief, action, info["observation"]))
            belief, total = after, total + 0.75**step * reward
        returns.append(total)
    assert np.mean(returns) == pytest.approx(1.933439, abs=3 * np.std(returns) / 1000**0.5)


def test_a_policy_without_memory_is_valued_exactly():
    """It listens once, and opens a door ever after."""
    policy = SimpleNamespace(act=lambda seen: [2, 1, 0][seen])
    expected = -1 + 0.95 * (0.85 * 10 - 0.15 * 100) + 0.95**2 * -45 / 0.05
    assert tabular.expected_return(TIGER, policy, observe="observation") == (pytest.approx(expected), 0)


def test_a_simulation_stops_at_its_time_limit_and_reports_progress(monkeypatch):
    """Listening forever costs 1 a step. The clock is a stand-in, on which an episode takes a second."""
    scoring, done = importlib.import_module("tabular.pomdp.expected_return"), []
    monkeypatch.setattr(scoring, "_MAX_BELIEFS", 0)
    monkeypatch.setattr(scoring, "time", SimpleNamespace(perf_counter=lambda: len(done)))
    listening = SimpleNamespace(act=lambda belief: 0)
    result = tabular.expected_return(
        TIGER.replace(gamma=0.5), listening, time_limit=3, progress=lambda *counts: done.append(counts)
    )
    assert (result.value, result.episodes) == (pytest.approx(-2, abs=1e-4), 3)
    assert done == [(1, 1000), (2, 1000), (3, 1000)]


def test_a_saved_policy_acts_and_keeps_its_belief_without_the_model(tmp_path):
    tabular.incremental_pruning(TIGER, 3).policy.save(tmp_path / "policy")
    for path in tmp_path / "policy", Path(__file__).parent / "stored/format_1/tiger.safetensors":
        policy = BeliefPolicy.load(path)
        belief = policy.update(policy.update(policy.start, "listen", "hear-left"), "listen", "hear-left")
        assert (policy.horizon, policy.actions[policy.act(belief, step=2)]) == (3, "open-right")


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: POMDP.from_arrays([np.eye(2)], [[1, 0], [0.5, 0.4]], [0, 1]), "leads to state 1 sum to 0.9"),
        (lambda: POMDP.from_arrays([np.eye(2)], np.ones((2, 2, 1)), [0, 1]), "Z must have the shape"),
        (
            lambda: POMDP.from_arrays([np.eye(2)] * 2, np.eye(2), [[0, -np.inf], [1, 1]], layout="ASS"),
            "state 0 lacks action 1",
        ),
        (lambda: tabular.point_based(TIGER.replace(gamma=1)), "gamma must be below 1"),
        (lambda: POMDP.from_arrays([np.eye(2)], np.eye(2), [0, 1], observations=[-1, 1]), "count up by one"),
        (lambda: tabular.qmdp(TIGER.mdp), "class POMDP"),
        (lambda: tabular.solve(TIGER), "class MDP"),
        (lambda: tabular.qmdp(TIGER).policy.act(0), "pass each observation to `update`"),
        (lambda: TIGER.update([0.5, 0.4], 0, 0), "sum to 1"),
    ],
)
def test_a_mistake_is_named(mistake, words):
    with pytest.raises(ModelError, match=words):
        mistake()
