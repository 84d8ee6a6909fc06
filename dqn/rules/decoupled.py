"""Decoupled Q-learning (Seyde et al., 2023), for actions with many entries."""

import torch
from torch import Tensor

from dqn.losses import TD_LOSSES
from dqn.networks.q_network import QNetwork
from dqn.rules.interface import TensorBatch
from dqn.spaces.factored import padded_places
from dqn.spaces.images import Description


class Decoupled:
    """The network values each value of each axis, and Q(s, a) is the mean over the entries of a.

    So the best action has the best value on every axis. `batch.action` has a position for each entry.
    """

    def __init__(self, actions: Description, *, double: bool, loss: str) -> None:
        self.actions, self.double, self.loss = actions, double, loss
        self._places = torch.tensor(padded_places(actions)[0])

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        with torch.no_grad():
            places, next_target = self._places.to(online.device), target(batch.next_observation)
            next_q = torch.where(
                batch.next_legal, online(batch.next_observation) if self.double else next_target, -torch.inf
            )
            best = places[:, 0] + next_q[:, places].argmax(dim=2)
            td_target = batch.reward + batch.discount * next_target.gather(1, best).mean(dim=1)
        q = online(batch.observation).gather(1, batch.action).mean(dim=1)
        return TD_LOSSES[self.loss](q, td_target), td_target - q.detach()
