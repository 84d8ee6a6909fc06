"""Batch-constrained Q-learning for discrete actions (Fujimoto et al., 2019)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from dqn.errors import check_choice, check_flag, check_number
from dqn.losses import TD_LOSSES, imitation_loss
from dqn.networks.q_network import QNetwork
from dqn.rules.interface import TensorBatch
from dqn.targets import greedy_choice, likely_actions, of_actions


@dataclass(frozen=True)
class BCQ:
    """Q-learning among the actions that the logging policy takes at least `threshold` times as often as its favourite.

    The network has two outputs for each action: its Q-value, and its logit under the logging policy.
    """

    threshold: float = 0.3
    double: bool = True
    loss: str = "squared"

    def __post_init__(self) -> None:
        check_number("threshold", self.threshold, most=1)
        check_flag("double", self.double)
        check_choice("loss", self.loss, TD_LOSSES)

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        with torch.no_grad():
            next_target = target.distribution(batch.next_observation)
            next_q, next_logits = (online.distribution(batch.next_observation) if self.double else next_target).unbind(
                2
            )
            best = greedy_choice(next_q, likely_actions(next_logits, self.threshold, legal=batch.next_legal))
            td_target = batch.reward + batch.discount * of_actions(next_target[:, :, 0], best)
        all_q, logits = online.distribution(batch.observation).unbind(2)
        q = of_actions(all_q, batch.action)
        return TD_LOSSES[self.loss](q, td_target) + imitation_loss(logits, batch.action), td_target - q.detach()
