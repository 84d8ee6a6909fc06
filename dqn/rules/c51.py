"""Categorical distributional Q-learning (Bellemare et al., 2017)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from dqn.losses import categorical_loss
from dqn.networks.q_network import QNetwork
from dqn.rules.interface import LossAsPriority, TensorBatch
from dqn.targets import categorical_target, greedy_choice, of_actions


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
