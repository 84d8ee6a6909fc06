"""Q-learning (Watkins, 1989; Mnih et al., 2015), double Q-learning (van Hasselt et al., 2016) and Q(λ)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from dqn.errors import check_choice, check_flag
from dqn.losses import TD_LOSSES
from dqn.networks.q_network import QNetwork
from dqn.rules.interface import TensorBatch
from dqn.targets import double_q_target, of_actions


@dataclass(frozen=True)
class QLearning:
    """Moves Q(s, a) toward the reward plus the target network's value of the best next action.

    With `double`, the online network picks that action. `loss` is "huber" or "squared".
    """

    double: bool = True
    loss: str = "huber"

    def __post_init__(self) -> None:
        check_flag("double", self.double)
        check_choice("loss", self.loss, TD_LOSSES)

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        td_target = td_target_of(batch, online, target, double=self.double)
        q = of_actions(online(batch.observation), batch.action)
        return TD_LOSSES[self.loss](q, td_target), td_target - q.detach()


@torch.no_grad()
def td_target_of(batch: TensorBatch, online: QNetwork, target: QNetwork, *, double: bool) -> Tensor:
    next_target = target(batch.next_observation)
    next_online = online(batch.next_observation) if double else next_target
    return double_q_target(
        batch.reward, batch.discount, next_online=next_online, next_target=next_target, next_legal=batch.next_legal
    )


@dataclass(frozen=True)
class QLambda:
    """Moves Q(s, a) toward the λ-return, which `q_lambda` puts in `batch.reward` (Gallici et al., 2025)."""

    loss: str = "squared"

    def __post_init__(self) -> None:
        check_choice("loss", self.loss, TD_LOSSES)

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        q = of_actions(online(batch.observation), batch.action)
        return TD_LOSSES[self.loss](q, batch.reward), batch.reward - q.detach()
