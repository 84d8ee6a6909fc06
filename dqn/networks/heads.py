"""What a network's outputs stand for: Q itself, or the distribution of the return whose mean Q is."""

from dataclasses import replace
from typing import Protocol

import torch
from torch import Tensor

from dqn.losses import categorical_loss, huber_loss, quantile_loss, squared_loss
from dqn.settings import Distribution
from dqn.targets import categorical_target


class Head(Protocol):
    """An estimate is what the network gives for one action: `distribution.size` numbers, on the last axis."""

    distribution: Distribution

    def mean(self, estimate: Tensor) -> Tensor:
        """Q."""

    def target(self, reward: Tensor, discount: Tensor, next_estimate: Tensor) -> Tensor:
        """What the estimate of a transition's action should be."""

    def compare(self, estimate: Tensor, target: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For each sample, the loss, the target's mean and the priority."""


class Scalar:
    def __init__(self, distribution: Distribution, loss: str) -> None:
        self.distribution, self._loss = distribution, huber_loss if loss == "huber" else squared_loss

    def mean(self, estimate: Tensor) -> Tensor:
        return estimate.squeeze(-1)

    def target(self, reward: Tensor, discount: Tensor, next_estimate: Tensor) -> Tensor:
        return reward + discount * next_estimate.squeeze(-1)

    def compare(self, estimate: Tensor, target: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        q = estimate.squeeze(-1)
        return self._loss(q, target), target, target - q.detach()


class Categorical:
    """Logits of evenly spaced returns, the atoms (Bellemare et al., 2017). `cover` finds an end that isn't set."""

    def __init__(self, distribution: Distribution, device: torch.device) -> None:
        self._asked, self._device = distribution, device
        self.reset()

    def reset(self) -> None:
        self.covered = (0.0, 0.0)
        self._lay_atoms()

    def cover(self, low: float, high: float) -> None:
        if low < self.covered[0] or high > self.covered[1]:
            self.covered = min(low, self.covered[0]), max(high, self.covered[1])
            self._lay_atoms()

    def _lay_atoms(self) -> None:
        low = float(self.covered[0] if self._asked.low is None else self._asked.low)
        high = float(self.covered[1] if self._asked.high is None else self._asked.high)
        if low >= high:
            low, high = (low, low + 1) if self._asked.high is None else (high - 1, high)
        self.distribution = replace(self._asked, low=low, high=high)
        self._atoms = torch.linspace(low, high, self._asked.atoms, device=self._device)

    def mean(self, estimate: Tensor) -> Tensor:
        return estimate.softmax(dim=-1) @ self._atoms

    def target(self, reward: Tensor, discount: Tensor, next_estimate: Tensor) -> Tensor:
        return categorical_target(reward, discount, next_chances=next_estimate.softmax(dim=-1), atoms=self._atoms)

    def compare(self, estimate: Tensor, target: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        loss = categorical_loss(estimate, target)
        return loss, target @ self._atoms, loss.detach()


class Quantiles:
    """The return at evenly spaced levels of chance (Dabney et al., 2018)."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution

    def mean(self, estimate: Tensor) -> Tensor:
        return estimate.mean(dim=-1)

    def target(self, reward: Tensor, discount: Tensor, next_estimate: Tensor) -> Tensor:
        return reward[:, None].addcmul(discount[:, None], next_estimate)

    def compare(self, estimate: Tensor, target: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        loss = quantile_loss(estimate, target, kappa=self.distribution.kappa)
        return loss, target.mean(dim=-1), loss.detach()


def build_head(distribution: Distribution, device: torch.device, loss: str = "huber") -> Head:
    if distribution.kind == "categorical":
        return Categorical(distribution, device)
    return Quantiles(distribution) if distribution.kind == "quantile" else Scalar(distribution, loss)
