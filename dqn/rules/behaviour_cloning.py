"""Behaviour cloning (Pomerleau, 1989), the baseline of learning from a log."""

from dataclasses import dataclass

from torch import Tensor

from dqn.losses import imitation_loss
from dqn.networks.q_network import QNetwork
from dqn.rules.interface import TensorBatch


@dataclass(frozen=True)
class BehaviourCloning:
    """Predicts the logged action, and reads no reward. The network's outputs are logits, and not values."""

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        loss = imitation_loss(online(batch.observation), batch.action, legal=batch.legal)
        return loss, loss.detach()
