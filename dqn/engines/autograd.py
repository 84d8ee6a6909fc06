"""The reference engine: torch's autograd, for any network on any device.

The optimizer steps one flat buffer, and not through a `torch.optim` object: making one of those takes seconds, and its
state would not move between engines.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.optim.adam import adam

from dqn.collecting.collector import Actor
from dqn.devices import to_device
from dqn.engines.fused.optimizers import ADAM_BETAS, CLIP_EPSILON, LEAST_MOMENT
from dqn.engines.interface import STATISTICS, divergence
from dqn.networks.heads import Head
from dqn.networks.q_function import QFunction
from dqn.replay.batch import Batch
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.rows import Rows
from dqn.settings import Settings
from dqn.targets import greedy_choice
from dqn.weights import Weights, trainable

_FLOOR_EVERY = 128  # updates; in that many, a moment above the floor can't decay to a denormal


class TorchEngine:
    name = "torch"

    def __init__(self, weights: Weights, head: Head, replay: ReplayBuffer, rows: Rows, settings: Settings) -> None:
        self._weights, self._head, self._replay, self._rows, self._settings = weights, head, replay, rows, settings
        self._device = weights.flat.device
        self._parameters = trainable(weights.online)
        self._online, self._target = (
            QFunction(each, head, rows.observations) for each in (weights.online, weights.target)
        )
        self._bursts: list[Tensor] = []  # statistics that are not read yet, since a read makes the host wait for a GPU
        self.actor: Actor = self._online

    def update(self, count: int, *, lr: float, beta: float, totals: NDArray[np.float64]) -> None:
        weights, settings = self._weights, self._settings
        statistics = []
        for _ in range(count):
            batch = self._replay.sample(settings.batch_size, beta=beta)
            loss, q, y, priorities = self._backpropagate(batch)
            norm = torch.linalg.vector_norm(weights.gradient)
            statistics += [loss, (y - q).abs().mean(), q.mean(), norm]
            if settings.replay.prioritized:
                self._reprioritize(batch, priorities.cpu().numpy())
            weights.updates += 1
            self._descend(self._clipped(weights.gradient, norm), lr)
            if settings.target.separate and weights.updates % settings.target.every == 0:
                self._sync_target()
        self._bursts.append(torch.stack(statistics))
        if self._device.type == "cpu":
            self.settle(totals)

    def settle(self, totals: NDArray[np.float64]) -> None:
        bursts, self._bursts = self._bursts, []
        if not bursts:
            return
        values = torch.cat(bursts).cpu().numpy()
        if not np.isfinite(values).all():
            raise divergence()
        for burst in bursts:  # one by one, so that the sums don't depend on when they are read
            totals += values[: len(burst)].reshape(-1, len(STATISTICS)).sum(axis=0, dtype=np.float64)
            values = values[len(burst) :]

    def _backpropagate(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Leave the loss's gradient in the weights. Returns the loss, and each sample's Q, target and priority."""
        online, head = self._online, self._head
        with torch.no_grad():
            target = self._td_target(batch)
        with torch.enable_grad():
            online.module.train()
            estimates = online.estimates(online.tensors(self._rows.arrays(batch.observation)))
            online.module.eval()  # dropout and batch statistics belong to this one pass
            estimate = _of_actions(estimates, to_device(batch.action, self._device))
            losses, y, priorities = head.compare(estimate, target)
            loss = (to_device(batch.weight, self._device) * losses).mean()
            gradients = torch.autograd.grad(loss, self._parameters, materialize_grads=True)
        torch.cat([gradient.detach().reshape(-1) for gradient in gradients], out=self._weights.gradient)
        return loss.detach(), head.mean(estimate.detach()), y, priorities

    def _td_target(self, batch: Batch) -> Tensor:
        """The target network values the best legal next action, which with `double` the online one picks."""
        settings, rows, reward = self._settings, self._rows, to_device(batch.reward, self._device)
        if settings.q_lambda is not None:  # a rollout's rewards are whole targets
            return reward
        tensors = self._target.tensors(rows.arrays(batch.next_observation))
        ranked = estimates = self._target.estimates(tensors)
        if settings.double and settings.target.separate:
            ranked = self._online.estimates(tensors)
        legal = to_device(rows.masks(batch.next_observation) != 0, self._device) if rows.mask_size else None
        best = _of_actions(estimates, greedy_choice(self._head.mean(ranked), legal))
        return self._head.target(reward, to_device(batch.discount, self._device), best)

    def _reprioritize(self, batch: Batch, errors: NDArray[np.float32]) -> None:
        if not np.isfinite(errors).all():
            raise divergence()
        self._replay.update_priorities(batch.slot, errors)

    def _clipped(self, gradient: Tensor, norm: Tensor) -> Tensor:
        limit = self._settings.max_grad_norm
        return gradient if limit is None else gradient * (limit / (norm + CLIP_EPSILON)).clamp_(max=1.0)

    def _descend(self, gradient: Tensor, lr: float) -> None:
        weights = self._weights
        if self._settings.optimizer == "sgd":
            weights.flat.sub_(gradient * lr)
            return
        fused = self._device.type in ("cpu", "cuda")
        adam(
            [weights.flat],
            [gradient],
            [weights.first_moment],
            [weights.second_moment],
            [],
            [torch.full((), weights.updates - 1.0, device=self._device if fused else "cpu")],
            foreach=False,
            fused=fused,
            amsgrad=False,
            beta1=ADAM_BETAS[0],
            beta2=ADAM_BETAS[1],
            lr=lr,
            weight_decay=0.0,
            eps=self._settings.adam_epsilon,
            maximize=False,
        )
        if weights.updates % _FLOOR_EVERY == 0:
            for moment in (weights.first_moment, weights.second_moment):
                moment.masked_fill_(moment.abs() < LEAST_MOMENT, 0.0)

    def _sync_target(self) -> None:
        weights = self._weights
        weights.flat_target.lerp_(weights.flat, self._settings.target.tau)
        for target, online in zip(weights.target.buffers(), weights.online.buffers(), strict=True):
            target.copy_(online)


def _of_actions(estimates: Tensor, actions: Tensor) -> Tensor:
    return estimates.gather(1, actions[:, None, None].expand(-1, 1, estimates.shape[2])).squeeze(1)
