import itertools
import math

import numpy as np
import pytest
from hmmlearn.hmm import CategoricalHMM
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tabular import HMM, ModelError

FEVER = HMM(
    [[0.7, 0.3], [0.4, 0.6]],
    [[0.5, 0.4, 0.1], [0.1, 0.3, 0.6]],
    start=[0.6, 0.4],
    states=["healthy", "fever"],
    symbols=["normal", "cold", "dizzy"],
)


def peer(model, implementation="scaling", **keywords):
    other = CategoricalHMM(len(model.states), init_params="", implementation=implementation, **keywords)
    other.startprob_, other.transmat_, other.emissionprob_ = model.start, model.transitions, model.emissions
    other.n_features = len(model.symbols)
    return other


def test_the_textbook_patient():
    days = ["normal", "cold", "dizzy"]
    assert FEVER.viterbi(days) == (["healthy", "healthy", "fever"], pytest.approx(math.log(0.01512)))
    assert FEVER.log_likelihood(days) == pytest.approx(math.log(0.03628))
    assert_allclose(FEVER.filter(days)[0], [0.3 / 0.34, 0.04 / 0.34])
    assert (FEVER.log_likelihood([]), FEVER.smooth([]).shape, FEVER.viterbi([]).states) == (0, (0, 2), [])


@given(st.integers(1, 3), st.integers(1, 5), st.integers(0, 10**6), st.sampled_from([0, 1e-120]))
def test_everything_agrees_with_a_sum_over_all_paths(size, steps, seed, rare):
    rng = np.random.default_rng(seed)
    start, move, emit = (rng.random(shape) for shape in [(1, size), (size, size), (size, 3)])
    for rows in start, move, emit:
        rows[(rows < 0.4) & (rows < rows.max(axis=1, keepdims=True))] = rare
        rows /= rows.sum(axis=1, keepdims=True)
    model = HMM(move, emit, start=start[0])
    seen, paths = model.simulate(steps, seed=seed)[1], np.array(list(itertools.product(range(size), repeat=steps)))
    probabilities = (
        start[0, paths[:, 0]] * move[paths[:, :-1], paths[:, 1:]].prod(axis=1) * emit[paths, seen].prod(axis=1)
    )
    smoothed = np.array([np.bincount(column, probabilities, size) for column in paths.T]) / probabilities.sum()
    assert model.log_likelihood(seen) == pytest.approx(math.log(probabilities.sum()))
    assert model.viterbi(seen).log_probability == pytest.approx(math.log(probabilities.max()))
    assert_allclose(model.smooth(seen), smoothed, atol=1e-12)
    assert_allclose(model.filter(seen)[-1], smoothed[-1], atol=1e-12)


@pytest.mark.slow
def test_a_million_steps_agree_with_hmmlearn():
    model = HMM.random(4, 6, seed=1)
    seen, other = np.array(model.simulate(10**6, seed=2)[1])[:, None], peer(model)
    score, posterior = other.score_samples(seen)
    assert model.log_likelihood(seen) == pytest.approx(score, rel=1e-10)
    assert np.abs(model.smooth(seen) - posterior).max() < 1e-9
    path, log_probability = model.viterbi(seen)
    steps = np.log(model.transitions[path[:-1], path[1:]]).sum() + np.log(model.emissions[path, seen[:, 0]]).sum()
    assert log_probability == pytest.approx(other.decode(seen)[0], rel=1e-10)
    assert log_probability == pytest.approx(steps + math.log(model.start[path[0]]), rel=1e-10)


def test_a_state_that_falls_out_of_float_range_can_still_win():
    coins = HMM(np.eye(2), [[0.9, 0.1], [0.1, 0.9]])
    seen = [0] * 2000 + [1] * 3000
    assert coins.log_likelihood(seen) == pytest.approx(math.log(0.5) + 2000 * math.log(0.1) + 3000 * math.log(0.9))
    assert_allclose(coins.smooth(seen), [[0, 1]] * 5000, atol=1e-9)
    assert_allclose(coins.fit([seen], max_iterations=1).model.emissions[1], [0.4, 0.6])


def test_a_state_that_is_never_reached_does_no_harm():
    model = HMM(np.eye(2), [[0.9, 0.1], [0.1, 0.9]], start=0)
    assert_allclose(model.smooth([1] * 3000), [[1, 0]] * 3000)
    assert_allclose(model.fit([[1] * 3000]).model.emissions, [[0, 1], [0.1, 0.9]])


@pytest.mark.parametrize("one_way", [False, True])
def test_baum_welch_takes_hmmlearns_steps(one_way):
    first = HMM.random(3, 4, seed=0)
    if one_way:
        first = HMM([[0.5, 0.3, 0.2], [0, 0.5, 0.5], [0, 0, 1]], first.emissions)
    sequences = [np.array(HMM.random(3, 4, seed=5).simulate(steps, seed=steps)[1]) for steps in (1, 40, 2500)]
    fit = first.fit(sequences, max_iterations=8, tol=-math.inf)
    other = peer(first, "log", n_iter=8, tol=-math.inf).fit(
        np.concatenate(sequences)[:, None], list(map(len, sequences))
    )
    assert_allclose(fit.log_likelihoods[:-1], other.monitor_.history)
    for mine, theirs in ("transitions", "transmat_"), ("emissions", "emissionprob_"), ("start", "startprob_"):
        assert_allclose(getattr(fit.model, mine), getattr(other, theirs), atol=1e-8)
    assert not fit.converged
    assert (np.diff(fit.log_likelihoods) > 0).all()


def test_an_impossible_or_unknown_symbol_is_named():
    model = HMM([[0, 1], [0, 1]], np.eye(2), start=0, symbols="ab")
    assert model.log_likelihood("aba") == -math.inf
    for asked in model.filter, model.smooth, model.viterbi:
        with pytest.raises(ModelError, match="'a' at position 2 is impossible"):
            asked("abab")
    with pytest.raises(ModelError, match="Did you mean 'cold'"):
        FEVER.smooth(["cols"])
    with pytest.raises(ModelError, match="no symbol 7"):
        HMM.random(2, 3).smooth(np.array([0, 7]))
