"""Munchausen DQN and M-IQN (Vieillard et al., 2020): soft Q-learning with the scaled log-policy added to the reward."""

from dataclasses import dataclass

from torch import Tensor

from dqn.errors import check_choice, check_count, check_number
from dqn.losses import TD_LOSSES, quantile_loss
from dqn.networks.q_network import QNetwork
from dqn.rules.distributional import random_levels
from dqn.rules.interface import LossAsPriority, TensorBatch
from dqn.settings.groups import MOST_ATOMS
from dqn.targets import munchausen_bonus, of_actions, quantile_target, soft_policy, soft_q_target


@dataclass(frozen=True)
class Munchausen:
    """The target is r + α [τ log π(a|s)] + γ Σ π(a′|s′) (Q(s′, a′) − τ log π(a′|s′)).

    π is the softmax of the target network's Q / `tau` over the legal actions, and the bracket is clipped below at
    −`clip`. With `n_step` above 1, only the first action gets the bonus. At each later step, the bonus and the entropy
    term would cancel but for an entropy of weight (1 − α) τ, which is left out.
    """

    alpha: float = 0.9
    tau: float = 0.03
    clip: float = 1.0
    loss: str = "huber"

    def __post_init__(self) -> None:
        _check_munchausen(self.alpha, self.tau, self.clip)
        check_choice("loss", self.loss, TD_LOSSES)

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        bonus = munchausen_bonus(
            target(batch.observation), batch.action, tau=self.tau, clip=self.clip, legal=batch.legal
        )
        td_target = soft_q_target(
            batch.reward + self.alpha * bonus,
            batch.discount,
            next_target=target(batch.next_observation),
            tau=self.tau,
            next_legal=batch.next_legal,
        )
        q = of_actions(online(batch.observation), batch.action)
        return TD_LOSSES[self.loss](q, td_target), td_target - q.detach()


def _check_munchausen(alpha: float, tau: float, clip: float) -> None:
    check_number("alpha", alpha, most=1)
    check_number("tau", tau, zero=False)
    check_number("clip", clip)


@dataclass(frozen=True)
class MunchausenIQN:
    """The arguments are those of `Munchausen` and `IQN`. It needs `distribution.kind=implicit`."""

    alpha: float = 0.9
    tau: float = 0.03
    clip: float = 1.0
    kappa: float = 1.0
    samples: int = 8
    target_samples: int = 8

    def __post_init__(self) -> None:
        _check_munchausen(self.alpha, self.tau, self.clip)
        check_count("samples", self.samples, most=MOST_ATOMS)
        check_count("target_samples", self.target_samples, most=MOST_ATOMS)

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        levels, next_levels = random_levels(batch, self.samples), random_levels(batch, self.target_samples)
        bonus = munchausen_bonus(
            target(batch.observation), batch.action, tau=self.tau, clip=self.clip, legal=batch.legal
        )
        probs, scaled_log_probs = soft_policy(target(batch.next_observation), tau=self.tau, legal=batch.next_legal)
        next_quantiles = target.distribution(batch.next_observation, next_levels)
        soft_quantiles = (probs[:, :, None] * (next_quantiles - scaled_log_probs[:, :, None])).sum(dim=1)
        targets = quantile_target(batch.reward + self.alpha * bonus, batch.discount, next_quantiles=soft_quantiles)
        quantiles = of_actions(online.distribution(batch.observation, levels), batch.action)
        loss = quantile_loss(quantiles, targets, kappa=self.kappa, levels=levels)
        return LossAsPriority(loss, td_error=targets.mean(dim=1) - quantiles.detach().mean(dim=1))
