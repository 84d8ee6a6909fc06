"""The return's distribution, as probabilities (Bellemare et al., 2017) or quantiles (Dabney et al., 2018)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from dqn.errors import check_count
from dqn.losses import categorical_loss, quantile_loss
from dqn.networks.q_network import QNetwork
from dqn.rules.interface import LossAsPriority, TensorBatch
from dqn.settings.groups import MOST_ATOMS
from dqn.targets import categorical_target, greedy_choice, of_actions, quantile_target


@dataclass(frozen=True)
class C51:
    """Minimizes the KL divergence from the projected target distribution. It needs `distribution.kind=categorical`."""

    double: bool = True

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        with torch.no_grad():
            next_logits = target.distribution(batch.next_observation)
            next_q = online(batch.next_observation) if self.double else target.mean(next_logits)
            next_probs = of_actions(next_logits, greedy_choice(next_q, batch.next_legal)).softmax(dim=-1)
            target_probs = categorical_target(batch.reward, batch.discount, next_probs=next_probs, atoms=online.atoms)
        logits = of_actions(online.distribution(batch.observation), batch.action)
        td_error = target_probs @ online.atoms - online.mean(logits.detach())
        return LossAsPriority(categorical_loss(logits, target_probs), td_error=td_error)


@dataclass(frozen=True)
class QuantileRegression:
    """Learns the return's quantiles at fixed, evenly spaced levels. It needs `distribution.kind=quantile`."""

    double: bool = True
    kappa: float = 1.0

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        with torch.no_grad():
            next_quantiles = target.distribution(batch.next_observation)
            next_q = online(batch.next_observation) if self.double else target.mean(next_quantiles)
            best = of_actions(next_quantiles, greedy_choice(next_q, batch.next_legal))
            targets = quantile_target(batch.reward, batch.discount, next_quantiles=best)
        quantiles = of_actions(online.distribution(batch.observation), batch.action)
        loss = quantile_loss(quantiles, targets, kappa=self.kappa)
        return LossAsPriority(loss, td_error=targets.mean(dim=1) - quantiles.detach().mean(dim=1))


@dataclass(frozen=True)
class IQN:
    """Learns the return's quantile function at random levels. It needs `distribution.kind=implicit`.

    `samples` and `target_samples` are the paper's N and N′: the levels drawn for each prediction and for its target.
    """

    double: bool = True
    kappa: float = 1.0
    samples: int = 8
    target_samples: int = 8

    def __post_init__(self) -> None:
        check_count("samples", self.samples, most=MOST_ATOMS)
        check_count("target_samples", self.target_samples, most=MOST_ATOMS)

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        levels, next_levels = random_levels(batch, self.samples), random_levels(batch, self.target_samples)
        with torch.no_grad():
            next_q = (online if self.double else target)(batch.next_observation)
            next_quantiles = target.distribution(batch.next_observation, next_levels)
            best = of_actions(next_quantiles, greedy_choice(next_q, batch.next_legal))
            targets = quantile_target(batch.reward, batch.discount, next_quantiles=best)
        quantiles = of_actions(online.distribution(batch.observation, levels), batch.action)
        loss = quantile_loss(quantiles, targets, kappa=self.kappa, levels=levels)
        return LossAsPriority(loss, td_error=targets.mean(dim=1) - quantiles.detach().mean(dim=1))


def random_levels(batch: TensorBatch, count: int) -> Tensor:
    """`count` uniform quantile levels for each sample."""
    return torch.rand(len(batch.action), count, device=batch.action.device)
