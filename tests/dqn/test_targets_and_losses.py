import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from torch import tensor

import dqn

REWARD, DISCOUNT = tensor([1.0, 2.0]), tensor([0.5, 0.0])
TARGET = tensor([[4.0, 10.0, -20.0], [100.0, 200.0, 300.0]])
ONLINE = tensor([[9.0, 1.0, 2.0], [0.0, 1.0, 0.0]])  # its favourite is not the target network's


def test_q_learning_takes_the_best_next_value_unless_the_episode_terminated():
    assert dqn.q_learning_target(REWARD, DISCOUNT, next_target=TARGET).tolist() == [1 + 0.5 * 10, 2]


def test_double_q_values_the_online_choice_by_the_target_network():
    assert dqn.double_q_target(REWARD, DISCOUNT, next_online=ONLINE, next_target=TARGET).tolist() == [1 + 0.5 * 4, 2]


def test_an_n_step_target_ignores_all_after_a_termination():
    rewards, discounts = tensor([[1.0, 2.0, 4.0], [1.0, 2.0, 999.0]]), tensor([[0.5, 0.5, 0.5], [0.5, 0.0, 0.5]])
    assert dqn.n_step_target(rewards, discounts, bootstrap=tensor([8.0, 999.0])).tolist() == [1 + 1 + 1 + 1, 1 + 1]


def test_losses_are_per_sample():
    q, target = tensor([0.5, -3.0, 2.0]), tensor([0.0, 0.0, 2.0])
    assert dqn.huber_loss(q, target).tolist() == [0.125, 2.5, 0]
    assert dqn.squared_loss(q, target).tolist() == [0.25, 9, 0]


def test_an_illegal_action_plays_no_part_in_a_target():
    legal = tensor([[False, True, True], [True, True, True]])
    assert dqn.q_learning_target(REWARD, DISCOUNT, next_target=TARGET, next_legal=legal.roll(1, 1))[0] == 1 + 0.5 * 4
    both = {"next_online": ONLINE, "next_target": TARGET}
    assert dqn.double_q_target(REWARD, DISCOUNT, **both, next_legal=legal)[0] == 1 + 0.5 * -20


@pytest.mark.parametrize(
    ("reward", "discount", "probs"),
    [
        pytest.param(0.5, 0.5, [0.125, 0.375 + 0.1875 + 0.0625, 0.0625 + 0.1875], id="between atoms"),
        pytest.param(0, 1, [0.5, 0.25, 0.25], id="exactly on atoms"),
        pytest.param(2, 1, [0, 0.5, 0.5], id="on atoms and clipped"),
        pytest.param(-9, 1, [1, 0, 0], id="clipped below"),
        pytest.param(1, 0, [0, 0.5, 0.5], id="terminal"),
        pytest.param(2, 0, [0, 0, 1], id="terminal on the last atom"),
    ],
)
def test_the_projection_of_three_atoms(reward, discount, probs):
    given = {"next_probs": tensor([[0.5, 0.25, 0.25]]), "atoms": tensor([-2.0, 0.0, 2.0])}
    assert dqn.categorical_target(tensor([reward * 1.0]), tensor([discount * 1.0]), **given).tolist() == [probs]


@given(st.integers(2, 60), st.floats(-30, 30), st.floats(0, 1), st.integers(0, 99))
def test_the_projection_keeps_all_mass_and_the_clipped_mean(count, reward, discount, seed):
    atoms, probs = np.linspace(-10, 10, count), np.random.default_rng(seed).dirichlet(np.ones(count))
    arguments = {"next_probs": tensor(probs[None]), "atoms": tensor(atoms)}
    [result] = dqn.categorical_target(tensor([reward]).double(), tensor([discount]).double(), **arguments).numpy()
    assert (result.min() >= 0, result.sum()) == (True, pytest.approx(1))
    assert result @ atoms == pytest.approx(probs @ np.clip(reward + discount * atoms, -10, 10), abs=1e-5)


def test_the_categorical_loss_is_the_kl_divergence():
    logits, target = tensor([[1.0, 1, 2], [1, 1, 2]]).log(), tensor([[0.5, 0.5, 0], [0.25, 0.25, 0.5]])
    assert dqn.categorical_loss(logits, target).tolist() == pytest.approx([np.log(2), 0], abs=1e-6)


@pytest.mark.parametrize(
    ("kappa", "loss"),
    [
        (0, (0.75 * 1 + 0.25 * 3) / 2 + (0.25 * 3.5 + 0.75 * 0.5) / 2),
        (1, (0.75 * 0.5 + 0.25 * 2.5) / 2 + (0.25 * 3 + 0.75 * 0.125) / 2),
        (2, (0.75 * 0.25 + 0.25 * 2) / 2 + (0.25 * 2.5 + 0.75 * 0.0625) / 2),
    ],
)
def test_the_quantile_loss_at_a_quarter_and_three_quarters(kappa, loss):
    assert dqn.quantile_loss(tensor([[0.0, 2.5]]), tensor([[-1.0, 3.0]]), kappa=kappa).tolist() == [loss]


def test_the_older_name_of_next_probs_still_works():
    given = {"next_chances": tensor([[0.5, 0.5]]), "atoms": tensor([0.0, 2.0])}
    assert dqn.categorical_target(tensor([1.0]), tensor([1.0]), **given).tolist() == [[0.25, 0.75]]
