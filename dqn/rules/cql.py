"""Conservative Q-learning for discrete actions (Kumar et al., 2020)."""

from dataclasses import dataclass

from torch import Tensor

from dqn.errors import check_choice, check_flag, check_number
from dqn.losses import TD_LOSSES, imitation_loss
from dqn.networks.q_network import QNetwork
from dqn.rules.interface import TensorBatch
from dqn.rules.q_learning import td_target_of
from dqn.targets import of_actions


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
