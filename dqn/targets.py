"""TD targets, as pure functions of tensors with the batch first.

One `discount` stands for γ^k and the done flag: it is 0 where the episode terminated.
"""

from torch import Tensor


def q_learning_target(reward: Tensor, discount: Tensor, *, next_target: Tensor) -> Tensor:
    """The best next action, by the values of the target network (Watkins, 1989; Mnih et al., 2015)."""
    return reward + discount * next_target.amax(dim=1)


def double_q_target(reward: Tensor, discount: Tensor, *, next_online: Tensor, next_target: Tensor) -> Tensor:
    """Choosing and valuing by different networks lessens overestimation (van Hasselt et al., 2016)."""
    choice = next_online.argmax(dim=1, keepdim=True)
    return reward + discount * next_target.gather(1, choice).squeeze(1)


def n_step_target(rewards: Tensor, discounts: Tensor, *, bootstrap: Tensor) -> Tensor:
    """r_1 + d_1 (r_2 + … + d_n · bootstrap), for rewards and discounts of shape (batch, n).

    This is for sequences of your own. `ReplayBuffer` folds its n steps into one reward and one discount as they come.
    """
    target = bootstrap
    for step in reversed(range(rewards.shape[1])):
        target = rewards[:, step] + discounts[:, step] * target
    return target
