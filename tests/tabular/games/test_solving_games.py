"""Exact values and exploitability, against a recursion of the test's own and published figures."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.classic.connect_four import connect_four
from pettingzoo.classic.tictactoe import tictactoe
from two_player_games import GAMBLE, TOKENS, HighCard, LatePile, Pile, always_takes_one, exact_q, largest_error, view

import tabular


@pytest.fixture(scope="module")
def noughts():
    return tabular.Game.from_env(tictactoe.env())


def test_tic_tac_toe_has_its_known_positions_and_is_a_draw(noughts):
    """Of its 5,478 positions, 958 are final. The best replies to random play win 191/192 and 874/945 on balance."""
    solution = noughts.solve()
    assert (np.count_nonzero(~noughts.mdp.terminal), solution.start_value, solution.error_bound) == (4520, 0, 0)
    assert noughts.exploitability("uniform").worst_returns == pytest.approx((-874 / 945, -191 / 192))
    assert noughts.exploitability(solution.to_policy()) == (0, (0, 0), (0, 0))
    assert noughts.exploitability(lambda observation: observation["action_mask"].argmax()).losses == (1, 1)


def test_a_solution_is_saved_and_takes_observations_as_pettingzoo_gives_them(noughts, tmp_path):
    noughts.solve().to_policy().save(tmp_path / "policy")
    policy, env = tabular.Policy.load(tmp_path / "policy"), tictactoe.env()
    env.reset()
    for move in 0, 3, 1, 4:
        env.step(move)
    observation = env.last()[0]
    assert policy.act(observation) == 2
    assert policy.q_values(observation).tolist() == [-np.inf, -np.inf, 1, -np.inf, -np.inf, 0, -1, -1, -1]
    impossible = {"observation": np.ones((3, 3, 2)), "action_mask": np.eye(9)[7]}
    assert policy.act(impossible) == 7
    with pytest.raises(tabular.ModelError, match="not of its space"):
        policy.act({"observation": np.full((3, 3, 2), 0.5), "action_mask": np.ones(9)})


@pytest.mark.parametrize("gamma", [1.0, 0.8])
def test_a_search_gets_masks_draws_second_moves_and_payments_right(gamma):
    policy = tabular.Game.from_env(Pile(luck=1), gamma).solve().to_policy()
    assert largest_error(policy, 1, gamma) < 1e-12


def test_a_reward_that_one_player_gets_later_than_the_other_adds_up_the_same():
    env = tabular.SelfPlay(LatePile(luck=1))
    env.reset(seed=0)
    assert sum(env.step(move)[1] for move in (1, 2, 0, 1)) == pytest.approx(-0.4 + 0.4 - 0.4 + 1)


@st.composite
def game_trees(draw):
    """By state: who moves, and for each action its outcomes. A move leads to a later state, or ends the game."""
    count = draw(st.integers(1, 7))

    def outcomes(state):
        targets = st.lists(st.tuples(st.integers(state + 1, count), st.integers(-3, 3)), min_size=1, max_size=3)
        return draw(st.lists(targets, min_size=1, max_size=3))

    return [(draw(st.integers(0, 1)), outcomes(state)) for state in range(count)]


@given(game_trees(), st.sampled_from([1.0, 0.7]))
def test_any_game_with_chance_has_the_values_of_expectiminimax(tree, gamma):
    @cache
    def value(state, first_move_of=None):
        if state == len(tree):
            return 0
        player, actions = tree[state]
        q = [np.mean([reward + gamma * value(after, first_move_of) for after, reward in each]) for each in actions]
        return q[0] if player == first_move_of else min(q) if player else max(q)

    rows = [
        (state, action, after, 1 / len(outcomes), reward)
        for state, (_, actions) in enumerate(tree)
        for action, outcomes in enumerate(actions)
        for after, reward in outcomes
    ]
    mdp = tabular.MDP.from_transitions(rows, gamma, start=0, states=range(len(tree) + 1), actions=range(3))
    game = tabular.Game(mdp, lambda state: tree[state][0])
    solution = game.solve()
    assert solution.values == pytest.approx([value(state) for state in range(len(tree) + 1)], abs=1e-8)
    assert game.exploitability(solution.to_policy()).exploitability == 0
    assert game.exploitability(lambda state: 0).worst_returns == pytest.approx((value(0, 0), -value(0, 1)), abs=1e-8)


def test_a_won_game_that_may_go_in_circles_is_won():
    """Waiting is as good as winning by its value, but only for a player who stops waiting."""
    rows = [("a", "wait", "b", 1, 0), ("a", "win", "end", 1, 1), ("b", "wait", "a", 1, 0)]
    game = tabular.Game(tabular.MDP.from_transitions(rows, 1.0, start="a"), lambda state: int(state == "b"))
    solution = game.solve()
    assert (solution.start_value, game.mdp.actions[solution.policy[0]]) == (1, "win")
    assert game.exploitability(lambda state: 0).losses == (1, 0)


def test_a_die_that_may_be_thrown_for_ever_converges():
    """They throw in turn until one gets a six, which the first does with the probability 6/11."""
    rows = [(0, 0, 1, 5 / 6, 0), (0, 0, 2, 1 / 6, 1), (1, 0, 0, 5 / 6, 0), (1, 0, 2, 1 / 6, -1)]
    solution = tabular.Game(tabular.MDP.from_transitions(rows, 1.0, start=0), [0, 1, 0]).solve()
    assert (solution.start_value, solution.converged) == (pytest.approx(1 / 11, abs=1e-9), True)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (Pile, "chance in it"),
        (lambda: Pile(luck=0.02), "chance in it"),
        (HighCard, "hidden information"),
        (connect_four.env, "more than 5,000 positions"),
        (dict, "needs PettingZoo's AEC interface"),
    ],
)
def test_what_a_search_cannot_solve_is_refused(make, words):
    with pytest.raises(tabular.ModelError, match=words):
        tabular.Game.from_env(make(), max_positions=5000)


def test_a_wrong_model_or_policy_is_refused():
    game = tabular.Game.from_env(Pile(luck=1))
    with pytest.raises(tabular.ModelError, match="no legal move in the position"):
        game.exploitability(lambda observation: 3)
    with pytest.raises(tabular.ModelError, match="0 or 1 for each"):
        tabular.Game(game.mdp, [2] * game.mdp.n_states)
    assert game.exploitability(always_takes_one).exploitability > 0


@pytest.mark.parametrize("keys", [{}, {"double": True}, {"rule": "expected_sarsa", "epsilon": {"end": 0.0}}])
def test_self_play_with_a_table_learns_the_exact_values_of_a_game_with_chance(keys):
    learner = tabular.TDControl(tabular.SelfPlay(Pile(0.7)), steps=25_000, gamma=0.9, **{"epsilon": 0.6} | keys)
    learner.advance(25_000)
    policy = learner.policy()
    if "rule" in keys:  # it values the other actions as its exploration left them
        assert policy.q_values(view(TOKENS)).max() == pytest.approx(max(exact_q(TOKENS, 0.7, 0.9).values()), abs=0.1)
    else:
        assert largest_error(policy, 0.7, 0.9) < 0.12
    assert policy.act(view(2)) != GAMBLE


def test_a_growing_table_resumes_to_the_same_bits_and_keeps_its_initial_value(tmp_path):
    def learner():
        return tabular.TDControl(tabular.SelfPlay(tictactoe.env()), steps=900, initial=0.25)

    whole, first, second, warm = learner(), learner(), learner(), learner()
    episodes = whole.advance(900)
    first.advance(333)
    early = first.policy()
    second.load_state_dict(first.state_dict())
    assert second.advance(567)[-1] == episodes[-1]
    np.testing.assert_array_equal(second.q, whole.q)
    assert {each.total_reward for each in episodes} == {-1, 0, 1}  # the first player's
    assert np.median(whole.q) == 0.25
    first.advance(100)
    early.save(tmp_path / "policy")
    warm.start_from(tmp_path / "policy")
    assert len(warm.q) == len(early.q) < len(first.q)
    np.testing.assert_array_equal(warm.q[np.isfinite(early.q)], early.q[np.isfinite(early.q)])
