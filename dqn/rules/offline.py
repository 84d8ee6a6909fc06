"""Rules for a log: cloning (Pomerleau, 1989), CQL (Kumar et al., 2020) and discrete BCQ (Fujimoto et al., 2019)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from dqn.errors import check_choice, check_flag, check_number
from dqn.losses import TD_LOSSES, imitation_loss
from dqn.networks.q_network import QNetwork
from dqn.rules.interface import TensorBatch
from dqn.rules.q_learning import td_target_of
from dqn.targets import greedy_choice, likely_actions, of_actions


@dataclass(frozen=True)
class BehaviourCloning:
    """Predicts the logged action, and reads no reward. The network's outputs are logits, and not values."""

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        loss = imitation_loss(online(batch.observation), batch.action, legal=batch.legal)
        return loss, loss.detach()


@dataclass(frozen=True)
class CQL:
    """Q-learning plus α · (τ log Σ exp(Q / τ) − Q(s, a)), which lowers the values of actions that the log lacks.

    The sum is over the legal actions. The paper has τ = 1, and a lower one distorts the values less. With
    `normalize_rewards`, both `alpha` and `tau` are in units of the rewards' root mean square. With `rule="cql"` on a
    log, `alpha` follows from that log unless it is given.
    """

    alpha: float = 0.1
    tau: float = 0.1
    double: bool = True
    loss: str = "squared"

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha)
        check_number("tau", self.tau, zero=False)
        check_flag("double", self.double)
        check_choice("loss", self.loss, TD_LOSSES)

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        td_target = td_target_of(batch, online, target, double=self.double)
        all_q = online(batch.observation)
        q = of_actions(all_q, batch.action)
        penalty = self.tau * imitation_loss(all_q / self.tau, batch.action, legal=batch.legal)
        return TD_LOSSES[self.loss](q, td_target) + self.alpha * penalty, td_target - q.detach()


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
            choosing = online.distribution(batch.next_observation) if self.double else next_target
            next_q, next_logits = choosing.unbind(2)
            best = greedy_choice(next_q, likely_actions(next_logits, self.threshold, legal=batch.next_legal))
            td_target = batch.reward + batch.discount * of_actions(next_target[:, :, 0], best)
        all_q, logits = online.distribution(batch.observation).unbind(2)
        q = of_actions(all_q, batch.action)
        return TD_LOSSES[self.loss](q, td_target) + imitation_loss(logits, batch.action), td_target - q.detach()
