"""Munchausen DQN (Vieillard et al., 2020): soft Q-learning with the scaled log-policy added to the reward."""

from dataclasses import dataclass

from torch import Tensor

from dqn.errors import check_choice, check_number
from dqn.losses import TD_LOSSES
from dqn.networks.q_network import QNetwork
from dqn.rules.interface import TensorBatch
from dqn.targets import munchausen_bonus, of_actions, soft_q_target


@dataclass(frozen=True)
class Munchausen:
    """The target is r + α [τ log π(a|s)] + γ Σ π(a′|s′) (Q(s′, a′) − τ log π(a′|s′)).

    π is the softmax of the target network's Q / `tau` over the legal actions, and the bracket is clipped below at
    −`clip`. With `n_step` above 1, only the first action gets the bonus. At each later step, the bonus and the entropy
    term would cancel but for an entropy of weight (1 − α) τ, which is left out.
    """

    alpha: float = 0.9
    tau: float = 0.03
    clip: float = 1.0
    loss: str = "huber"

    def __post_init__(self) -> None:
        check_munchausen(self.alpha, self.tau, self.clip)
        check_choice("loss", self.loss, TD_LOSSES)

    def __call__(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[Tensor, Tensor]:
        bonus = munchausen_bonus(
            target(batch.observation), batch.action, tau=self.tau, clip=self.clip, legal=batch.legal
        )
        td_target = soft_q_target(
            batch.reward + self.alpha * bonus,
            batch.discount,
            next_target=target(batch.next_observation),
            tau=self.tau,
            next_legal=batch.next_legal,
        )
        q = of_actions(online(batch.observation), batch.action)
        return TD_LOSSES[self.loss](q, td_target), td_target - q.detach()


def check_munchausen(alpha: float, tau: float, clip: float) -> None:
    check_number("alpha", alpha, most=1)
    check_number("tau", tau, zero=False)
    check_number("clip", clip)
