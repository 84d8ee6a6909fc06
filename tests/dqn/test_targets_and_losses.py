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
