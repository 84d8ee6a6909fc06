import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dqn
from dqn.replay import rank_tree, sum_tree

KINDS = ["prioritized", "rank"]
find, set_mass = numba.njit(sum_tree.find), numba.njit(sum_tree.set_mass)
set_priority, slot_at = numba.njit(rank_tree.set_priority), numba.njit(rank_tree.slot_at)


def filled(kind, errors, capacity=None, alpha=0.5):
    buffer = dqn.ReplayBuffer(1, dqn.Replay(kind, capacity or len(errors), alpha=alpha, min_priority=1e-9))
    for time in range(len(errors)):
        buffer.add([time], 0, 0, [time], False, False)
    buffer.update_priorities(range(len(errors)), errors)
    return buffer


@pytest.mark.parametrize("capacity", [4, 1000])
@pytest.mark.parametrize(("kind", "masses"), [("prioritized", [2, 1, 4, 3]), ("rank", [3**-0.5, 0.5, 1, 2**-0.5])])
def test_frequencies_and_importance_weights_are_those_of_the_paper(kind, masses, capacity):
    buffer, probabilities = filled(kind, [4, -1, -16, 9], capacity), np.divide(masses, sum(masses))
    slots = np.concatenate([buffer.sample(5).slot for _ in range(8000)])
    assert np.bincount(slots) / len(slots) == pytest.approx(probabilities, abs=0.007)
    batch, weights = buffer.sample(64, beta=0.7), (4 * probabilities) ** -0.7
    assert batch.weight == pytest.approx((weights / weights.max())[batch.slot], rel=1e-5)
    assert batch.observation[:, 0].tolist() == batch.slot.tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_transition_gets_the_top_priority_also_where_it_overwrites(kind):
    buffer = filled(kind, [0.5, 7, 2], capacity=4)
    for _ in range(2):
        buffer.add([0], 0, 0, [0], False, False)
    assert buffer.priorities() == pytest.approx([7, 7, 2, 7])


@pytest.mark.parametrize("kind", KINDS)
@given(st.lists(st.tuples(st.integers(0, 69), st.sampled_from([1e-3, 0.5, 2, 1e6])), min_size=1, max_size=40))
def test_a_new_transition_gets_the_largest_priority_that_is_now_held(kind, changes):
    buffer = filled(kind, np.full(70, 0.01), capacity=200)
    for slot, error in changes:
        buffer.update_priorities([slot, len(buffer) - 1], [error, 0.01])
        largest = buffer.priorities().max()
        buffer.add([0], 0, 0, [0], False, False)
        assert buffer.priorities()[-1] == largest


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("slot", "error", "refusal"),
    [(1, math.nan, dqn.NonFiniteError), (1, -math.inf, dqn.NonFiniteError), (3, 1, IndexError), (-1, 1, IndexError)],
)
def test_a_bad_priority_or_slot_is_refused_before_anything_changes(kind, slot, error, refusal):
    buffer = filled(kind, [1, 2, 3], capacity=8)
    with pytest.raises(refusal):
        buffer.update_priorities([0, slot], [50, error])
    assert buffer.priorities() == pytest.approx([1, 2, 3])


def test_the_sum_tree_does_not_drift_over_millions_of_updates():
    rng, buffer = np.random.default_rng(0), filled("prioritized", np.ones(100), capacity=777, alpha=1)
    buffer.update_priorities(rng.integers(100, size=3_000_000), 10 ** rng.uniform(-9, 15, 3_000_000))
    buffer.update_priorities(range(100), np.full(100, 1e-9))
    assert buffer.sample(100).slot.tolist() == list(range(100))  # one from each of 100 equal strata


@given(
    st.lists(st.just(0.0) | st.floats(1e-30, 1e30), min_size=1, max_size=90).filter(any),
    st.lists(st.floats(0, 1), min_size=1, max_size=20),
)
def test_the_sum_tree_agrees_with_a_running_sum_and_never_returns_an_empty_slot(masses, shares):
    tree, slots = sum_tree.empty_sum_tree(len(masses)), np.zeros(len(shares), np.int64)
    for slot, mass in enumerate(masses):
        set_mass(tree, slot, mass)
    find(tree, np.array(shares), slots)
    edges = np.cumsum([0, *masses]) / math.fsum(masses)
    for share, slot in zip(shares, slots, strict=True):
        assert masses[slot] > 0
        assert edges[slot] - 1e-12 <= share <= edges[slot + 1] + 1e-12


@given(st.lists(st.tuples(st.integers(0, 39), st.integers(0, 9).map(float)), min_size=1, max_size=200))
def test_the_rank_tree_agrees_with_sorting(changes):
    tree, latest = rank_tree.empty_rank_tree(40), dict(changes)
    for slot, priority in changes:
        set_priority(tree, slot, priority)
    by_rank = sorted(latest, key=lambda slot: (latest[slot], slot), reverse=True)
    assert [slot_at(tree, rank) for rank in range(len(latest))] == by_rank
