"""Quantile regression DQN (Dabney et al., 2018)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from dqn.losses import quantile_loss
from dqn.networks.q_network import QNetwork
from dqn.rules.interface import LossAsPriority, TensorBatch
from dqn.targets import greedy_choice, of_actions, quantile_target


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
