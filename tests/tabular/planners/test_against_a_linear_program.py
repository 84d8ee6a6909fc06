import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from small_models import PLANNERS, models

import tabular
from tabular.planners import solve

pytestmark = pytest.mark.filterwarnings("ignore::tabular.NotConvergedWarning")
LP_ERROR = 1e-9


def planners(*quick):
    """Every planner, of which only those named are in the quick set."""
    cases = [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in PLANNERS]
    return pytest.mark.parametrize("name", cases)


def covered(name, mdp):
    return mdp.start > 0 if name == "rtdp" else slice(None)


def named_policy(solution):
    return [solution.action(state) for state in solution.mdp.states]


@planners("solve", "value_iteration", "modified_policy_iteration", "prioritized_sweeping")
@given(models(), st.sampled_from([1, 1e-2, 1e-6]))
def test_a_planner_proves_its_tolerance_and_the_proof_holds(name, model, tol):
    solution, optimum = PLANNERS[name](mdp := model.mdp(start=0), tol=tol), model.optimum()
    assert solution.converged
    assert np.abs(solution.values - optimum)[covered(name, mdp)].max() - LP_ERROR <= solution.error_bound <= tol
    if tol == 1e-6:
        earned = model.held_to(named_policy(solution)).optimum()
        assert (optimum - earned)[covered(name, mdp)].max() < 1e-5


@pytest.mark.parametrize("name", PLANNERS)
@given(models(gammas=[0.9, 0.99, 1]), st.integers(1, 4))
def test_the_bound_holds_when_a_planner_is_cut_short(name, model, iterations):
    optimum, mdp = model.optimum(), model.mdp()
    assume(optimum is not None and (name != "rtdp" or model.gamma < 1))
    solution = PLANNERS[name](mdp, max_iterations=iterations)
    assert solution.iterations <= iterations
    assume(solution.error_bound is not None or model.gamma < 1)  # with a discount, there must be a bound
    assert np.abs(solution.values - optimum)[covered(name, mdp)].max() - LP_ERROR <= solution.error_bound
    assert solution.converged == (solution.error_bound <= 1e-6)


@planners("solve")
@settings(max_examples=150)
@given(models(gammas=[1]))
def test_without_discount_a_model_is_solved_just_when_its_optimum_is_finite(name, model):
    mdp, optimum = model.mdp(), model.optimum()
    if optimum is None:
        with pytest.raises(tabular.UnboundedError):
            PLANNERS[name](mdp)
        return
    solution, states = PLANNERS[name](mdp), covered(name, mdp)
    assert solution.converged
    bound = 1e-6 if solution.error_bound is None else solution.error_bound
    assert np.abs(solution.values - optimum)[states].max() - LP_ERROR <= bound <= 1e-6
    assert (optimum - model.held_to(named_policy(solution)).optimum())[states].max() < 1e-4


@pytest.mark.parametrize("threads", [1, 3])
@given(models(gammas=[0, 0.9, 0.999, 1]))
def test_the_methods_that_solve_keeps_for_large_models_hold_too(threads, model):
    optimum = model.optimum()
    assume(optimum is not None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solve, "MAX_STATES_TO_SOLVE_EXACTLY", 0)
        patch.setattr("tabular.jit._OUTCOMES_PER_THREAD", 1)
        solution = tabular.solve(model.mdp(), threads=threads)
    assert solution.converged
    assert solution.method != "policy iteration"
    bound = 1e-6 if solution.error_bound is None and model.gamma == 1 else solution.error_bound
    assert np.abs(solution.values - optimum).max() - LP_ERROR <= bound <= 1e-6


@pytest.mark.parametrize("method", ["linear", "synchronous", "in_place"])
@given(models(gammas=[0.9, 1]), st.randoms(use_true_random=False))
def test_a_stochastic_policy_is_worth_what_its_mixed_model_is(method, model, random):
    shares = {}
    for state, action in model.pairs():
        shares.setdefault(state, []).append(action)
    for state, actions in shares.items():
        shares[state] = dict(zip(actions, random.choice([[0.5, 0.25, 0.25], [0, 0.75, 0.25]]), strict=False))
        shares[state][actions[0]] += 1 - sum(shares[state].values())
    mixed = [(s, 0, after, p * shares[s][a], r, done) for s, a, after, p, r, done in model.rows]
    truth = model._replace(rows=mixed).optimum()
    if truth is None:
        with pytest.raises(tabular.UnboundedError):
            tabular.policy_evaluation(model.mdp(), shares, method=method)
    else:
        solution = tabular.policy_evaluation(model.mdp(), shares, method=method)
        assert np.abs(solution.values - truth).max() - LP_ERROR <= solution.error_bound <= 1e-6


@given(models(gammas=[0.9, 1]), st.integers(1, 4))
def test_backward_induction_equals_a_search_of_the_whole_tree(model, horizon):
    pairs = model.pairs()

    def best(state, left):
        options = [pair for (own, _), pair in pairs.items() if own == state and left]
        return max(
            (r + model.gamma * sum(p[s] * best(s, left - 1) for s in np.flatnonzero(p)) for r, p in options), default=0
        )

    solution = tabular.solve(model.mdp(horizon=horizon))
    for step in range(horizon + 1):
        expected = [best(state, horizon - step) for state in range(model.states)]
        assert solution.values_by_step[step] == pytest.approx(expected, abs=1e-12)
    assert solution.q.max(axis=1) == pytest.approx(solution.values)


@planners("solve", "value_iteration", "policy_iteration")
@settings(max_examples=15)
@given(st.lists(st.integers(-999, 999), min_size=4, max_size=4), st.lists(st.integers(1, 6), min_size=4, max_size=4))
def test_the_bound_covers_rounding_when_values_are_checked_in_exact_fractions(name, rewards, sevenths):
    gamma, stay = Fraction(0.97), [Fraction(each, 7) for each in sevenths]

    def worth(first, second):
        (a, b), (c, d) = (
            (1 - gamma * stay[first], gamma * (stay[first] - 1)),
            (gamma * (stay[second] - 1), 1 - gamma * stay[second]),
        )
        x, y = rewards[first], rewards[second]
        return (d * x - b * y) / (a * d - b * c), (a * y - c * x) / (a * d - b * c)

    optimum = max(itertools.starmap(worth, itertools.product([0, 1], [2, 3])), key=sum)
    rows = [
        (pair // 2, pair % 2, after, float(probability), rewards[pair])
        for pair in range(4)
        for after, probability in [(pair // 2, stay[pair]), (1 - pair // 2, 1 - stay[pair])]
    ]
    solution = PLANNERS[name](tabular.MDP.from_transitions(rows, 0.97), tol=0)
    assert (
        max(abs(Fraction(v) - exact) for v, exact in zip(solution.values, optimum, strict=True)) <= solution.error_bound
    )
    assert solution.error_bound < 1e-8
