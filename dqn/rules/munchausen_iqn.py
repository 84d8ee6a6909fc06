"""M-IQN (Vieillard et al., 2020): Munchausen's target for each quantile of an implicit quantile network."""

from dataclasses import dataclass

from torch import Tensor

from dqn.errors import check_count
from dqn.losses import quantile_loss
from dqn.networks.q_network import QNetwork
from dqn.rules.interface import LossAsPriority, TensorBatch
from dqn.rules.iqn import random_levels
from dqn.rules.munchausen import check_munchausen
from dqn.settings import MOST_ATOMS
from dqn.targets import munchausen_bonus, of_actions, quantile_target, soft_policy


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
        check_munchausen(self.alpha, self.tau, self.clip)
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
