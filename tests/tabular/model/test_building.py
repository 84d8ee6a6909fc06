import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from scipy import sparse

import tabular
from tabular import MDP, problems

P = np.array([[[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]], [[1, 0, 0]] * 3])
R = np.array([[0, 0], [0, 1], [4, 2]])
FOREST = pytest.approx([26.244, 29.484, 33.484])
BY_OUTCOME = np.repeat(R.T[:, :, None], 3, axis=2) + np.array([[[9, -1, -1]], [[0, 77, 77]]])  # the extras average 0


@pytest.mark.parametrize("kind", [np.array, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix, sparse.lil_matrix])
def test_every_kind_of_matrix_and_reward_gives_the_same_model(kind):
    for rewards in R, R.tolist(), sparse.csr_array(R), BY_OUTCOME, [kind(each) for each in BY_OUTCOME]:
        assert tabular.solve(MDP.from_arrays([kind(each) for each in P], rewards, gamma=0.9)).values == FOREST


def test_a_terminal_state_is_worth_its_own_reward_only_when_rewards_belong_to_states():
    step = [[[0, 1], [0, 0]]]
    assert tabular.solve(MDP.from_arrays(step, [-1, 10], 0.5, terminal=[1])).values.tolist() == [4, 10]
    assert tabular.solve(MDP.from_arrays(step, [[-1], [10]], 0.5, terminal=[False, True])).values.tolist() == [-1, 0]


def test_every_builder_takes_one_terminal_state_or_their_values():
    step, rows = [[[0, 1], [0, 1]]], np.array([[0, 0, 1, 1, 0.5], [1, 0, 1, 1, 0.5]])
    for terminal, values in (1, [0.5, 0]), ({1: 10}, [5.5, 10]), (None, [1, 1]):
        for mdp in (
            MDP.from_arrays(step, [[0.5], [0.5]], 0.5, terminal=terminal),
            MDP.from_transitions(rows, 0.5, terminal=terminal),
            MDP.from_function(lambda *_: [(1, 1, 0.5)], range(2), "a", 0.5, terminal=terminal),
        ):
            assert tabular.solve(mdp).values == pytest.approx(values)


def test_actions_are_left_out_by_a_mask_or_by_minus_infinity():
    legal = np.array([[1, 0], [1, 1], [0, 1]], bool)
    for mdp in MDP.from_arrays(P, R, 0.9, legal=legal), MDP.from_arrays(P, np.where(legal, R, -np.inf), 0.9):
        assert np.array_equal(mdp.legal, legal)
        assert np.array_equal(np.isfinite(tabular.solve(mdp).q), legal)


def test_the_users_arrays_are_neither_changed_nor_kept():
    rounded, rewards = [sparse.csr_array(np.full((3, 3), 0.333))], np.ones(3)
    mdp = MDP.from_arrays(rounded, rewards, 0.5)
    rewards[:] = 9
    assert tabular.solve(mdp).values == pytest.approx([2, 2, 2], abs=1e-12)
    assert (rounded[0].data == 0.333).all()


def test_sparse_input_stays_sparse():
    size = 200_000
    ring = sparse.csr_array((np.ones(size), (np.arange(size), (np.arange(size) + 1) % size)))
    tracemalloc.start()
    mdp = MDP.from_arrays([ring, ring.T], [ring, 2 * ring.T], 0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * size
    assert tabular.solve(mdp).values == pytest.approx(np.full(size, 4))


def test_one_next_state_may_have_two_rewards_and_may_or_may_not_end_the_episode():
    rows = [("s", "a", "s", 0.25, 4, True), ("s", "a", "s", 0.25, 0), ("s", "a", "s", 0.5, 2)]
    mdp = MDP.from_transitions(rows, 1)
    assert tabular.solve(mdp).value("s") == pytest.approx(8)
    assert mdp.outcomes("s", "a") == [(0.25, "s", 4, True), (0.25, "s", 0, False), (0.5, "s", 2, False)]


def test_the_default_start_leaves_out_states_without_actions_and_those_that_only_stay_put():
    rows = [
        ("a", "go", "b", 1, 0),
        ("b", "go", "sink", 0.5, 1),
        ("b", "go", "out", 0.5, 1),
        ("sink", "go", "sink", 1, 0),
    ]
    mdp = MDP.from_transitions([*rows, ("sink", "go", "a", 0, 0)])
    assert dict(zip(mdp.states, mdp.start, strict=True)) == {"a": 0.5, "b": 0.5, "sink": 0, "out": 0}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: MDP.from_arrays(P * 0.9, R), "action 0 in state 0 sum to 0.9, not 1"),
        (lambda: MDP.from_arrays(np.full((1, 3, 3), 0.33), np.ones(3)), "sum to 0.99, not 1. Give three decimals"),
        (lambda: MDP.from_arrays([[[1.5, -0.5], [0, 1]]], [0, 0]), "probability of action 0 in state 0 is 1.5"),
        (lambda: MDP.from_arrays([[[1, 0], [np.nan, 1]]], [0, 0]), "action 0 in state 1 is nan"),
        (lambda: MDP.from_arrays([[[1, 0], [0, 0]]], [0, 0]), "action 0 in state 1 sum to 0"),
        (lambda: MDP.from_arrays(P, [0, np.inf, 0], states="xyz"), "reward of action 0 in state 'y' is inf"),
        (lambda: MDP.from_arrays(P.transpose(1, 0, 2), R), r"P.transpose\(1, 0, 2\)"),
        (lambda: MDP.from_arrays(P, R.T), r"S = 3 and A = 2 as in P, not \(2, 3\)"),
        (lambda: MDP.from_arrays(P, R, 1.01), "gamma must be a number from 0 to 1"),
        (lambda: MDP.from_arrays(P, R, start=[0.5, 0.2, 0]), "start probabilities sum to 0.7"),
        (lambda: MDP.from_arrays(P, R, start=3), "no start state 3"),
        (lambda: MDP.from_arrays(P, R, states="xyx"), "state 'x' is listed twice"),
        (lambda: MDP.from_arrays(P, R, terminal=np.array([0, 0, 1])), "name each state once"),
        (lambda: MDP.from_arrays(P, R - [[0], [np.inf], [0]]), "every reward of state 1 is -inf"),
        (lambda: MDP.from_transitions([("a", "b", "end", 1, 0)], terminal={"End": 5}), "no terminal state 'End'"),
        (lambda: MDP.from_transitions([("a", "b", "c", 1, 0, "False")]), "done must be True or False"),
        (lambda: MDP.from_arrays([], []), "P must have the shape"),
        (lambda: MDP.from_transitions([]), "no transitions"),
        (lambda: MDP.from_transitions([("a", "b", "c")]), "a transition is"),
        (lambda: MDP.from_function(lambda s, a: [(1, s + 1, 0)], range(3), "a"), "no state 3"),
        (lambda: MDP.from_env(gym.make("Blackjack-v1")), "Blackjack-v1 has no transition table"),
        (lambda: MDP.from_env(gym.make("Taxi-v4", fickle_passenger=True)), "fickle passenger"),
        (lambda: problems.slippery_grid(10**6), "the limit is 2,147,483,647"),
        (lambda: problems.random_mdp(10**9), "the limit is 2,147,483,647"),
    ],
)
def test_a_wrong_model_is_refused_by_its_place(build, message):
    with pytest.raises(tabular.ModelError, match=message):
        build()
