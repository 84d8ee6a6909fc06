"""TD targets, as pure functions of tensors with the batch first.

One `discount` stands for γ^k and the done flag: it is 0 where the episode terminated.
"""

import math

import torch
from torch import Tensor


def of_actions(values: Tensor, action: Tensor) -> Tensor:
    """Each row's entry for its action, from `values` of shape (batch, actions) or (batch, actions, atoms)."""
    index = action[:, None] if values.ndim == 2 else action[:, None, None].expand(-1, 1, values.shape[2])
    return values.gather(1, index).squeeze(1)


def _masked(q: Tensor, legal: Tensor | None) -> Tensor:
    return q if legal is None else torch.where(legal, q, -torch.inf)


def greedy_choice(q: Tensor, legal: Tensor | None = None) -> Tensor:
    """The best action of each row, among those where `legal` is true."""
    return _masked(q, legal).argmax(dim=1)


def likely_actions(logits: Tensor, threshold: float, *, legal: Tensor | None = None) -> Tensor:
    """The legal actions with at least `threshold` times the highest probability (Fujimoto et al., 2019)."""
    masked = _masked(logits, legal)
    likely = masked - masked.amax(dim=1, keepdim=True) >= (math.log(threshold) if threshold else -math.inf)
    return likely if legal is None else likely & legal


def q_learning_target(
    reward: Tensor, discount: Tensor, *, next_target: Tensor, next_legal: Tensor | None = None
) -> Tensor:
    """Bootstraps from the target network's best next action (Watkins, 1989; Mnih et al., 2015)."""
    return double_q_target(reward, discount, next_online=next_target, next_target=next_target, next_legal=next_legal)


def double_q_target(
    reward: Tensor, discount: Tensor, *, next_online: Tensor, next_target: Tensor, next_legal: Tensor | None = None
) -> Tensor:
    """The online network picks the next action and the target network values it (van Hasselt et al., 2016)."""
    return reward + discount * of_actions(next_target, greedy_choice(next_online, next_legal))


def soft_policy(q: Tensor, *, tau: float, legal: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """π = softmax(Q / τ) over the legal actions, and τ log π. Both are 0 for an illegal action."""
    masked = _masked(q, legal)
    log_probs = ((masked - masked.amax(dim=1, keepdim=True)) / tau).log_softmax(dim=1)
    return log_probs.exp(), tau * (log_probs if legal is None else torch.where(legal, log_probs, 0.0))


def soft_q_target(
    reward: Tensor, discount: Tensor, *, next_target: Tensor, tau: float, next_legal: Tensor | None = None
) -> Tensor:
    """Bootstraps from the soft value Σ π (Q − τ log π), which is τ log Σ exp(Q / τ) (Haarnoja et al., 2017)."""
    probs, scaled_log_probs = soft_policy(next_target, tau=tau, legal=next_legal)
    return reward + discount * (probs * (next_target - scaled_log_probs)).sum(dim=1)


def munchausen_bonus(q: Tensor, action: Tensor, *, tau: float, clip: float, legal: Tensor | None = None) -> Tensor:
    """τ log π(action), clipped below at −`clip` (Vieillard et al., 2020)."""
    _, scaled_log_probs = soft_policy(q, tau=tau, legal=legal)
    return of_actions(scaled_log_probs, action).clamp(min=-clip)


def quantile_target(reward: Tensor, discount: Tensor, *, next_quantiles: Tensor) -> Tensor:
    """reward + discount · Z′ for each of the next state's quantiles, of shape (batch, any number)."""
    return reward[:, None].addcmul(discount[:, None], next_quantiles)


def categorical_target(
    reward: Tensor,
    discount: Tensor,
    *,
    next_probs: Tensor | None = None,
    atoms: Tensor,
    next_chances: Tensor | None = None,
) -> Tensor:
    """The distribution of reward + discount · Z′, projected on evenly spaced `atoms` (Bellemare et al., 2017).

    Each moved atom shares its probability between its two neighbours by nearness. What lies beyond an end goes to that
    end. `next_chances` is an older name for `next_probs`.
    """
    if next_probs is None:
        next_probs, next_chances = next_chances, None
    if next_probs is None or next_chances is not None:
        raise TypeError("categorical_target needs next_probs, the probabilities of the next state's atoms, once.")
    last = len(atoms) - 1
    moved = reward[:, None].addcmul(discount[:, None], atoms)
    position = ((moved - atoms[0]) * (last / (atoms[-1] - atoms[0]))).clamp_(0, last)
    below = position.long().clamp_(0, last - 1)
    upper = next_probs * (position - below)
    return torch.zeros_like(upper).scatter_add_(1, below, next_probs - upper).scatter_add_(1, below + 1, upper)


def n_step_target(rewards: Tensor, discounts: Tensor, *, bootstrap: Tensor) -> Tensor:
    """r_1 + d_1 (r_2 + … + d_n · bootstrap), for rewards and discounts of shape (batch, n).

    This is for sequences of your own. `ReplayBuffer` folds its n steps into one reward and one discount as they come.
    """
    target = bootstrap
    for step in reversed(range(rewards.shape[1])):
        target = rewards[:, step] + discounts[:, step] * target
    return target
