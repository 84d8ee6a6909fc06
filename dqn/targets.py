"""TD targets, as pure functions of tensors with the batch first.

One `discount` stands for γ^k and the done flag: it is 0 where the episode terminated.
"""

import torch
from torch import Tensor


def greedy_choice(q: Tensor, legal: Tensor | None = None) -> Tensor:
    """The best action of each row, among those where `legal` is true."""
    return (q if legal is None else torch.where(legal, q, -torch.inf)).argmax(dim=1)


def q_learning_target(
    reward: Tensor, discount: Tensor, *, next_target: Tensor, next_legal: Tensor | None = None
) -> Tensor:
    """The best next action, by the values of the target network (Watkins, 1989; Mnih et al., 2015)."""
    return double_q_target(reward, discount, next_online=next_target, next_target=next_target, next_legal=next_legal)


def double_q_target(
    reward: Tensor, discount: Tensor, *, next_online: Tensor, next_target: Tensor, next_legal: Tensor | None = None
) -> Tensor:
    """Choosing and valuing by different networks lessens overestimation (van Hasselt et al., 2016)."""
    return reward + discount * next_target.gather(1, greedy_choice(next_online, next_legal)[:, None]).squeeze(1)


def categorical_target(reward: Tensor, discount: Tensor, *, next_chances: Tensor, atoms: Tensor) -> Tensor:
    """The chances of reward + discount · Z′ on evenly spaced `atoms` (Bellemare et al., 2017).

    Each moved atom shares its chance between its two neighbours by nearness. What lies beyond an end goes to that end.
    """
    last = len(atoms) - 1
    moved = reward[:, None].addcmul(discount[:, None], atoms)
    position = ((moved - atoms[0]) * (last / (atoms[-1] - atoms[0]))).clamp_(0, last)
    below = position.long().clamp_(0, last - 1)
    upper = next_chances * (position - below)
    return torch.zeros_like(upper).scatter_add_(1, below, next_chances - upper).scatter_add_(1, below + 1, upper)


def n_step_target(rewards: Tensor, discounts: Tensor, *, bootstrap: Tensor) -> Tensor:
    """r_1 + d_1 (r_2 + … + d_n · bootstrap), for rewards and discounts of shape (batch, n).

    This is for sequences of your own. `ReplayBuffer` folds its n steps into one reward and one discount as they come.
    """
    target = bootstrap
    for step in reversed(range(rewards.shape[1])):
        target = rewards[:, step] + discounts[:, step] * target
    return target
