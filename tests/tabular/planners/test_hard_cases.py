import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.toy_text.frozen_lake import generate_random_map
from small_models import PLANNERS

import tabular
from tabular import MDP, problems

every_planner = pytest.mark.parametrize("plan", PLANNERS.values(), ids=PLANNERS)


def test_policy_iteration_stops_when_all_actions_tie():
    rng = np.random.default_rng(0)
    probabilities = rng.dirichlet(np.ones(30), (4, 30))
    solution = tabular.policy_iteration(MDP.from_arrays(probabilities, np.full(30, 0.1), 0.999), tol=1e-9)
    assert solution.iterations == 1
    assert solution.values == pytest.approx(np.full(30, 100))


@every_planner
def test_waiting_for_free_does_not_make_a_bait_look_worth_taking(plan):
    rows = [("home", "wait", "home", 1, 0), ("home", "bite", "hook", 1, 1), ("hook", "pay", "end", 1, -2)]
    solution = plan(MDP.from_transitions(rows, 1))
    assert solution.values == pytest.approx([0, -2, 0], abs=1e-6)
    assert solution.action("home") == "wait"


@every_planner
def test_a_loop_that_gains_is_refused_by_its_state(plan):
    rows = [("a", "quit", "end", 1, 5), ("a", "go", "b", 1, 3), ("b", "back", "a", 1, -2.9)]
    with pytest.raises(tabular.UnboundedError, match=r"state 'a' is infinite.*gamma below 1"):
        plan(MDP.from_transitions(rows, 1))


@every_planner
def test_a_trap_that_costs_forever_is_refused_by_its_state(plan):
    rows = [("a", "quit", "end", 1, 0), ("a", "go", "pit", 1, 0), ("pit", "stay", "pit", 1, -1)]
    with pytest.raises(tabular.UnboundedError, match="state 'pit' has no finite value"):
        plan(MDP.from_transitions(rows, 1))


@pytest.mark.parametrize("name", [name for name in PLANNERS if name != "rtdp"])
def test_where_gains_and_costs_cancel_there_is_an_answer_but_no_bound(name):
    rows = [("a", "go", "b", 1, 1), ("b", "back", "a", 1, -1), ("b", "quit", "end", 1, -5)]
    solution = PLANNERS[name](MDP.from_transitions(rows, 1))
    assert solution.values.tolist() == [-4, -5, 0]
    assert (solution.error_bound, solution.converged, solution.action("b")) == (None, True, "quit")
    assert "No error bound" in solution.note


@pytest.mark.parametrize("name", ["solve", "value_iteration", "rtdp"])
@pytest.mark.parametrize(("size", "seed"), [(16, 1), (20, 3), (24, 2)])
def test_on_a_lake_where_one_can_dawdle_for_ages_the_policy_still_gets_across(name, size, seed):
    mdp = MDP.from_env(gym.make("FrozenLake-v1", desc=generate_random_map(size, 0.9, seed=seed)), 1)
    solution = PLANNERS[name](mdp)
    assert solution.converged
    assert solution.values.max() <= 1 + 1e-12
    chain, paid = np.zeros((mdp.n_states, mdp.n_states)), np.zeros(mdp.n_states)
    for state, action in enumerate(solution.policy):
        for probability, after, reward, done in mdp.outcomes(state, action):
            chain[state, after] += probability * (not done)
            paid[state] += probability * reward
    for _ in range(26):  # the probability of crossing within 2^26 steps
        paid, chain = paid + chain @ paid, chain @ chain
    assert paid[0] == pytest.approx(solution.start_value, abs=2e-6)


def test_policy_iteration_goes_on_until_its_policy_is_stable_however_small_the_values():
    rows = [(s, a, max(0, s + a), 1, 1e-9 * (s + a == 10)) for s in range(10) for a in (-1, 1)]
    solution = tabular.policy_iteration(MDP.from_transitions(rows, 0.9))
    assert [solution.action(state) for state in range(10)] == [1] * 10


def test_a_fair_bet_in_thirds_can_be_repeated_without_discount():
    rows = [("a", "bet", "a", 1 / 3, 0.2), ("a", "bet", "a", 2 / 3, -0.1), ("a", "quit", "end", 1, -1)]
    assert tabular.solve(MDP.from_transitions(rows, 1)).values.tolist() == [0, 0]


def test_a_small_change_per_sweep_is_not_taken_for_convergence():
    rows = [("a", "try", "a", 1 - 1e-7, 0), ("a", "try", "end", 1e-7, 1)]
    with pytest.warns(tabular.NotConvergedWarning):
        solution = tabular.value_iteration(MDP.from_transitions(rows, 1), max_iterations=50)
    assert not solution.converged
    assert solution.error_bound > 0.99


@every_planner
def test_reaching_the_cap_is_reported(plan):
    with pytest.warns(tabular.NotConvergedWarning, match="max_iterations=1") as caught:
        solution = plan(problems.slippery_grid(12), max_iterations=1)
    assert not solution.converged
    assert "max_iterations" in solution.note
    assert Path(caught[0].filename).name in (Path(__file__).name, "small_models.py")


def test_a_tolerance_that_float64_cannot_prove_ends_with_the_reason():
    with pytest.warns(tabular.NotConvergedWarning, match="rounding of float64"):
        assert not tabular.value_iteration(problems.forest(), tol=1e-18).converged


def test_value_iteration_from_the_answer_stops_at_once():
    mdp = problems.slippery_grid(8)
    assert tabular.value_iteration(mdp, initial=tabular.solve(mdp).values).iterations == 1


def test_rtdp_leaves_alone_what_the_start_cannot_reach():
    rows = [("near", "go", "end", 1, 1), ("far", "go", "farther", 1, 0), ("farther", "go", "end", 1, 7)]
    solution = tabular.rtdp(MDP.from_transitions(rows, 0.5, start="near"))
    assert (solution.value("near"), solution.value("far")) == (1, 0)
    assert "start states" in solution.note


@pytest.mark.parametrize(
    "mdp",
    [
        problems.random_mdp(3_000),
        problems.random_mdp(3_000, successors=1),
        problems.slippery_grid(70, walls=0.2),
        problems.slippery_grid(70, slip=2 / 3).replace(gamma=1),
        problems.forest(3_000).replace(gamma=0.9999),
    ],
    ids=["mixing", "deterministic", "maze", "undiscounted", "chain"],
)
def test_solve_agrees_with_policy_iteration_on_larger_models(mdp):
    fast, exact = tabular.solve(mdp), tabular.policy_iteration(mdp)
    assert np.abs(fast.values - exact.values).max() <= fast.error_bound + exact.error_bound <= 2e-6
    assert np.abs(tabular.policy_evaluation(mdp, fast.policy).values - exact.values).max() < 1e-5


def test_threads_change_no_bit_of_a_synchronous_sweep():
    mdp = problems.random_mdp(5_000)
    one, many = (tabular.value_iteration(mdp, threads=threads) for threads in (1, 4))
    assert np.array_equal(one.values, many.values)


@pytest.mark.slow
def test_interpreted_and_compiled_kernels_give_the_same_bits_and_need_no_torch():
    script = """
import sys, tabular
tabular.jit.PATIENCE_SECONDS = float(sys.argv[1])
for plan in tabular.value_iteration, tabular.modified_policy_iteration, tabular.prioritized_sweeping, tabular.rtdp:
    for mdp in tabular.problems.four_by_three(), tabular.problems.recycling_robot(), tabular.problems.gambler(8):
        print(plan(mdp).values.tolist())
assert "torch" not in sys.modules and ("numba" in sys.modules) == (sys.argv[1] == "0")
"""
    compiled, interpreted = (
        subprocess.check_output([sys.executable, "-c", script, patience]) for patience in ("0", "inf")
    )
    assert compiled == interpreted


def test_the_primitives_by_hand():
    mdp, values = problems.recycling_robot(), [10, 5]
    assert tabular.q_values(mdp, values) == pytest.approx(np.array([[10.1, 10, -np.inf], [6.2, 5.5, 9]]))
    assert tabular.greedy(mdp, values).tolist() == [0, 2]
    assert tabular.bellman(mdp, values)[0] == pytest.approx([10.1, 9])
    assert tabular.bellman(mdp, values, in_place=True)[0] == pytest.approx([10.1, 9.09])
    assert tabular.bellman(mdp, values, states=[1])[0] == pytest.approx([10, 9])
    assert tabular.policy_bellman(mdp, values, [1, 0]) == pytest.approx([10, 6.2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda mdp: tabular.solve(mdp, tol=-1), "tol must be a number"),
        (lambda mdp: tabular.solve(mdp, tol=float("nan")), "tol must be a number"),
        (lambda mdp: tabular.value_iteration(mdp, sweep="inplace"), "Did you mean 'in_place'"),
        (lambda mdp: tabular.value_iteration(mdp.replace(horizon=3)), "Use backward_induction"),
        (lambda mdp: tabular.solve(mdp, max_iter=3), "Did you mean 'max_iterations'"),
        (lambda mdp: tabular.solve(mdp.replace(horizon=3), tol=-1), "tol must be a number"),
        (lambda mdp: tabular.backward_induction(mdp), "needs a horizon"),
        (lambda mdp: tabular.bellman(mdp, [0, 0, 0]), "each of the 2 states"),
        (lambda mdp: tabular.bellman(mdp, [0, 0], states=[2]), "positions from 0 to 1"),
        (lambda mdp: tabular.policy_bellman(mdp, [0, 0], [2, 2]), "not legal in state 'high'"),
        (lambda mdp: tabular.policy_evaluation(mdp, [2, 2]), "'recharge' in state 'high' is not legal"),
        (lambda mdp: tabular.policy_evaluation(mdp, {"high": "wait"}), "no action for state 'low'"),
        (lambda mdp: tabular.policy_evaluation(mdp, [[0.5, 0.4, 0], [0, 0, 1]]), "'high' sum to 0.9"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(tabular.ModelError, match=message):
        call(problems.recycling_robot())
