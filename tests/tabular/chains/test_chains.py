import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from tabular import MDP, MarkovChain, ModelError, StateMachine, problems, solve

FOUR = [[0.4, 0.3, 0.2, 0.1], [0.2, 0.3, 0.2, 0.3], [0.1, 0.3, 0.3, 0.3], [0.2, 0.3, 0.3, 0.2]]
PARITY = {"even": {0: "even", 1: "odd"}, "odd": {0: "odd", 1: "even"}}


def walk(size, up, ends):
    """On a line, whose ends absorb or hold back."""
    matrix = sparse.diags_array([1 - up, up], offsets=[-1, 1], shape=(size, size)).tolil()
    matrix[0, :2], matrix[-1, -2:] = ([1, 0], [0, 1]) if ends == "absorb" else ([1 - up, up], [1 - up, up])
    return MarkovChain(matrix)


def test_the_four_state_chain_has_its_known_distributions():
    chain = MarkovChain(FOUR, start=0)
    assert_allclose(chain.stationary(), [0.218987, 0.3, 0.248101, 0.232911], atol=1e-6)
    assert_allclose(chain.after(2), [0.26, 0.3, 0.23, 0.21])
    assert_allclose(chain.n_step(5), np.linalg.matrix_power(FOUR, 5))
    assert_allclose(chain.after(10**14), chain.stationary())
    assert chain.after(0).tolist() == [1, 0, 0, 0]


def test_classes_have_their_periods_and_each_closed_one_a_stationary_distribution():
    moves = {"a": "b", "b": "c", "c": "a", "d": "ae", "e": "e", "f": "dg", "g": "f"}
    matrix = [[(target in moves[state]) / len(moves[state]) for target in moves] for state in moves]
    chain = MarkovChain(matrix, states=moves)
    assert chain.classes == [(["a", "b", "c"], True, 3), (["d"], False, 0), (["e"], True, 1), (["f", "g"], False, 2)]
    assert_allclose(chain.stationary_distributions(), [[1 / 3] * 3 + [0] * 4, [0] * 4 + [1, 0, 0]])
    assert_allclose(chain.absorption().steps, [0, 0, 0, 1, 0, 4, 5])
    with pytest.raises(ModelError, match="2 closed classes"):
        chain.stationary()


@pytest.mark.parametrize("goal", [10, 2000])
def test_a_fair_gambler_is_ruined_as_the_formulas_say(goal):
    classes, probabilities, steps = walk(goal + 1, 0.5, "absorb").absorption()
    capital = np.arange(goal + 1)
    assert classes == [[0], [goal]]
    assert_allclose(probabilities[:, 1], capital / goal, atol=1e-9)
    assert_allclose(steps, capital * (goal - capital), rtol=1e-9)


@pytest.mark.parametrize("size", [500, 20_000])
def test_a_drift_gives_geometric_weights_even_beyond_the_range_of_floats(size):
    assert_allclose(
        walk(size, 0.9, "hold").stationary()[::-1][:200], 8 / 9 * 9.0 ** -np.arange(200), rtol=1e-6, atol=1e-14
    )


def test_nearly_separate_states_keep_their_digits():
    assert_allclose(MarkovChain([[1, 1e-30], [3e-30, 1]]).stationary(), [0.75, 0.25])
    _, probabilities, steps = MarkovChain([[1, 1e-17, 3e-17], [0, 1, 0], [0, 0, 1]]).absorption()
    assert_allclose([*probabilities[0], steps[0]], [0.25, 0.75, 2.5e16])


def test_a_ruin_against_the_drift_is_still_certain():
    matrix = walk(100, 0.75, "hold").matrix.tolil()
    matrix[0, :2] = 1, 0
    _, probabilities, steps = MarkovChain(matrix).absorption()
    assert_allclose(probabilities, 1)
    assert steps[1] == pytest.approx(2 * (3.0**99 - 1))


def test_two_deep_wells_share_the_weight():
    down = np.repeat([0.9, 0.1], 1000)
    matrix = sparse.diags_array([down[1:], 0.9 * np.isin(range(2000), [0, 1999]), 1 - down[:-1]], offsets=[-1, 0, 1])
    assert MarkovChain(matrix).stationary()[:1000].sum() == pytest.approx(0.5)


@pytest.mark.slow
def test_a_large_tangled_chain_is_solved_or_refused():
    rng, size = np.random.default_rng(0), 3000
    weights = (
        sparse.csr_array((np.ones(4 * size), rng.integers(size, size=(2, 4 * size)))) + walk(size, 0.5, "hold").matrix
    )
    weights += weights.T

    def chain(weights):
        return MarkovChain(weights / weights.sum(axis=1)[:, None])

    assert_allclose(chain(weights).stationary(), weights.sum(axis=1) / weights.sum())
    bridge = 1e-15 * sparse.eye_array(size)
    with pytest.raises(ModelError, match="steps to cross"):
        chain(sparse.block_array([[weights, bridge], [bridge, weights]], format="csr")).stationary()


@given(st.integers(1, 7), st.integers(0, 10**6))
def test_any_chain_agrees_with_the_limit_of_its_powers(size, seed):
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 4, (size, size)) * (rng.random((size, size)) < 0.25)
    weights[np.arange(size), rng.integers(size, size=size)] += 1
    chain = MarkovChain(matrix := weights / weights.sum(axis=1, keepdims=True))
    limit = np.linalg.matrix_power((matrix + np.eye(size)) / 2, 2**16)
    assert_allclose(chain.absorption().probabilities @ chain.stationary_distributions(), limit, atol=1e-8)
    for states, _, period in chain.classes:
        returns = [n for n in range(1, 30) if np.linalg.matrix_power(matrix, n)[states[0], states[0]]]
        assert period == np.gcd.reduce([0, *returns])


def test_estimating_from_a_simulation_recovers_the_chain():
    chain = MarkovChain(FOUR, states="abcd", start="c")
    path = chain.simulate(200_000, seed=0)
    assert (len(path), path[0], path[:50]) == (200_001, "c", chain.simulate(49, seed=0))
    assert_allclose(MarkovChain.from_sequences([path], states="abcd").matrix.toarray(), FOUR, atol=0.01)


def test_estimation_counts_within_sequences_and_takes_a_prior():
    chain = MarkovChain.from_sequences(["aab", "ac", "ba"], states="abc")
    assert_allclose(chain.matrix.toarray(), [[1 / 3] * 3, [1, 0, 0], [0, 0, 1]])
    assert_allclose(chain.start, [2 / 3, 1 / 3, 0])
    assert_allclose(
        MarkovChain.from_sequences(map(list, ["aab", "ac", "ba"]), prior=1).matrix[[1]].toarray(), [[0.5, 0.25, 0.25]]
    )


def test_the_chain_of_a_policy_has_the_lengths_and_the_ends_of_its_episodes():
    assert_allclose(MarkovChain.from_policy(problems.corner_grid()).absorption().steps[:4], [0, 14, 20, 22])
    lake = MDP.from_env(gym.make("FrozenLake-v1"), 1)
    classes, probabilities, _ = MarkovChain.from_policy(lake, solve(lake).policy).absorption()
    assert probabilities[0, classes.index([15])] == pytest.approx(14 / 17)
    cliff = MDP.from_env(gym.make("CliffWalking-v1"), 1)
    chain = MarkovChain.from_policy(cliff, solve(cliff).policy)
    assert (chain.states[-1], chain.start @ chain.absorption().steps) == ("end", pytest.approx(13))


def test_a_machine_runs_accepts_and_gives_outputs():
    moore = StateMachine(PARITY, accepting="odd", outputs={"even": "E", "odd": "O"})
    assert moore.deterministic
    assert moore.run([1, 0, 1, 1]) == (["even", "odd", "odd", "even", "odd"], list("OOEO"), True)
    assert moore.run([]) == (["even"], [], False)
    mealy = StateMachine(PARITY, outputs={"even": {1: "up"}, "odd": {1: "down"}})
    assert mealy.run([1, 0, 1]).outputs == ["up", None, "down"]


def test_a_probabilistic_machine_ends_as_its_distribution_says():
    machine = StateMachine({"off": {"k": {"on": 0.25, "off": 0.75}}, "on": {"k": "on", "x": "off"}}, accepting=["on"])
    assert not machine.deterministic
    assert machine.acceptance("kk") == 1 - 0.75**2
    assert np.mean([machine.run("kk", seed=seed).accepted for seed in range(2000)]) == pytest.approx(0.4375, abs=0.04)
    for asked in machine.run, machine.distribution:
        with pytest.raises(ModelError, match="position 0: there is no transition for input 'x' in state 'off'"):
            asked("xk")


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: MarkovChain([[0.5, 0.4], [0, 1]], states="ab"), "state 'a' sum to 0.9"),
        (lambda: MarkovChain([[1.5, -0.5], [0, 1]]), "from 0 to 1"),
        (lambda: MarkovChain([[np.nan, 1], [0, 1]]), "is nan"),
        (lambda: MarkovChain([[0.5, 0.5]]), "square"),
        (lambda: MarkovChain(FOUR).simulate(10**14), "memory"),
        (lambda: MarkovChain.from_sequences([0, 1, 0]), r"pass \[sequence\]"),
        (lambda: MarkovChain.from_sequences(["sun", "rain"]), r"pass \[sequence\]"),
        (lambda: StateMachine({"a": {0: ["a", "b"]}}), "need their probabilities"),
        (lambda: StateMachine(PARITY).run([2]), "no input 2"),
        (lambda: StateMachine({"a": {0: {"a": 0.5}}}), "input 0 in state 'a' sum to 0.5"),
    ],
)
def test_a_mistake_is_named(mistake, words):
    with pytest.raises(ModelError, match=words):
        mistake()
