"""Q(λ) as in PQN (Gallici et al., 2025). Its other half is the rollout store, which computes the λ-returns."""

from dataclasses import dataclass

from torch import Tensor

from dqn.errors import check_choice
from dqn.losses import TD_LOSSES
from dqn.networks.q_network import QNetwork
from dqn.rules.interface import TensorBatch
from dqn.targets import of_actions


@dataclass(frozen=True)
class QLambda:
    """Moves Q(s, a) toward the λ-return, which a rollout hands out as `batch.reward`. It needs `q_lambda` to be set."""

    loss: str = "squared"

    def __post_init__(self) -> None:
        check_choice("loss", self.loss, TD_LOSSES)

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        q = of_actions(online(batch.observation), batch.action)
        return TD_LOSSES[self.loss](q, batch.reward), batch.reward - q.detach()
