"""Arrays as QuantEcon and pymdptoolbox lay them out."""

import numpy as np
import pytest
from scipy import sparse

import tabular
from tabular import MDP, POMDP, AmbiguousInputWarning, ModelError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FOREST_P = np.array([[[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]], [[1, 0, 0]] * 3])
FOREST_R = np.array([[0, 0], [0, 1], [4, 2]])
FOREST = pytest.approx([26.244, 29.484, 33.484])
# By state and action: action a leads to state a, and only state 1 has a reward. At gamma = 0.5 they are worth 1 and 2.
CHOOSE = np.array([np.eye(2), np.eye(2)])


def values(*arrays, **keywords):
    return tabular.solve(MDP.from_arrays(*arrays, **keywords)).values


@pytest.mark.parametrize(("layout", "axes"), [("ASS", (0, 1, 2)), ("(S, A, S)", (1, 0, 2)), ("ssa", (1, 2, 0))])
def test_a_layout_orders_both_probabilities_and_rewards(layout, axes):
    for rewards in FOREST_R, np.repeat(FOREST_R.T[:, :, None], 3, axis=2).transpose(axes):
        assert values(FOREST_P.transpose(axes), rewards, 0.9, layout=layout) == FOREST


def test_as_many_states_as_actions_warn_unless_the_layout_is_given_or_makes_no_difference():
    with pytest.warns(AmbiguousInputWarning, match="layout='SAS'") as caught:
        assert values(CHOOSE, [0, 1], 0.5) == pytest.approx([0, 2])
    assert caught[0].filename == __file__
    assert values(CHOOSE, [0, 1], 0.5, layout="SAS") == pytest.approx([1, 2])
    assert values(CHOOSE, [0, 1], 0.5, layout="ASS") == pytest.approx([0, 2])
    assert values(list(map(sparse.csr_array, CHOOSE)), [0, 1], 0.5) == pytest.approx([0, 2])
    assert values(np.full((2, 2, 2), 0.5), [0, 1], 0.5) == pytest.approx([0.5, 1.5])
    assert POMDP.from_arrays(CHOOSE, np.eye(2), [0, 1], layout="SAS").update([1, 0], 1, 1).tolist() == [0, 1]


def test_a_cube_that_is_valid_only_the_other_way_says_so():
    with pytest.raises(ModelError, match=r"sum to 0.*pass layout='SAS'"):
        MDP.from_arrays([np.eye(2), np.zeros((2, 2))], [0, 1], terminal=1)


@pytest.mark.parametrize("kind", [list, np.array, sparse.csr_matrix, lambda vector: vector[:, None]])
def test_rewards_may_be_a_vector_for_each_action(kind):
    assert values(FOREST_P, [kind(vector) for vector in FOREST_R.T], 0.9) == FOREST


def test_a_square_list_of_reward_vectors_says_how_it_was_read():
    with pytest.warns(AmbiguousInputWarning, match=r"read as R\[s\]\[a\]"):
        assert values(CHOOSE, [np.array([0, 1]), np.array([0, 0])], 0.5, layout="ASS") == pytest.approx([2, 0])
