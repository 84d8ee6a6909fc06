"""The reference engine: torch's autograd, for any network on any device.

The optimizer steps one flat buffer, and not through a `torch.optim` object: making one of those takes seconds, and its
state would not move between engines.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.optim.adam import adam

from dqn.engines.fused.optimizers import ADAM_BETAS, CLIP_EPSILON, LEAST_MOMENT
from dqn.engines.interface import divergence
from dqn.exploration import Greedy, best_action
from dqn.losses import huber_loss, squared_loss
from dqn.replay.batch import Batch
from dqn.replay.buffer import ReplayBuffer
from dqn.settings import Settings
from dqn.targets import double_q_target, q_learning_target
from dqn.weights import Weights, trainable

_FLOOR_EVERY = 128  # updates; in that many, a moment above the floor can't decay to a denormal


class ModuleActor:
    """Acts by an eager forward pass of a module that is in evaluation mode."""

    def __init__(self, module: nn.Module, device: torch.device) -> None:
        self._module, self._device = module, device

    def q_values(self, observation: NDArray[np.float32]) -> NDArray[np.float32]:
        with torch.no_grad():
            q: Tensor = self._module(torch.from_numpy(observation[None]).to(self._device))
        return np.array(q.cpu().numpy()[0], np.float32)

    def greedy(self, observation: NDArray[np.float32], draw: float) -> int:
        return best_action(self.q_values(observation), draw)


class TorchEngine:
    name = "torch"

    def __init__(self, weights: Weights, replay: ReplayBuffer, settings: Settings) -> None:
        self._weights, self._replay, self._settings = weights, replay, settings
        self._device = weights.flat.device
        self._parameters = trainable(weights.online)
        self._loss = huber_loss if settings.loss == "huber" else squared_loss
        self.greedy: Greedy = ModuleActor(weights.online, self._device).greedy

    def update(self, count: int, *, lr: float, beta: float, totals: NDArray[np.float64]) -> None:
        weights, settings = self._weights, self._settings
        statistics = []
        for _ in range(count):
            batch = self._replay.sample(settings.batch_size, beta=beta)
            loss, q, errors = self._backpropagate(batch)
            norm = torch.linalg.vector_norm(weights.gradient)
            statistics += [loss, errors.abs().mean(), q.mean(), norm]
            if settings.replay.prioritized:
                self._reprioritize(batch, errors.cpu().numpy())
            weights.updates += 1
            self._descend(self._clipped(weights.gradient, norm), lr)
            if settings.target.separate and weights.updates % settings.target.every == 0:
                self._sync_target()
        # Read once a burst, since each read makes the host wait for a GPU.
        burst = torch.stack(statistics).cpu().numpy().reshape(count, -1)
        if not np.isfinite(burst).all():
            raise divergence()
        totals += burst.sum(axis=0, dtype=np.float64)

    def _backpropagate(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        """Leave the loss's gradient in the weights. Returns the loss, Q of the actions taken, and the TD errors."""
        online, target = self._weights.online, self._weights.target
        observation, action, reward, discount, next_observation, weight = (
            torch.from_numpy(array).to(self._device) for array in batch[:-1]
        )
        with torch.no_grad():
            next_target = target(next_observation)
            if self._settings.double and target is not online:
                y = double_q_target(reward, discount, next_online=online(next_observation), next_target=next_target)
            else:
                y = q_learning_target(reward, discount, next_target=next_target)

        with torch.enable_grad():
            q = online.train()(observation).gather(1, action[:, None]).squeeze(1)
            online.eval()  # dropout and batch statistics belong to this one pass
            loss = (weight * self._loss(q, y)).mean()
            gradients = torch.autograd.grad(loss, self._parameters, materialize_grads=True)
        torch.cat([gradient.detach().reshape(-1) for gradient in gradients], out=self._weights.gradient)
        return loss.detach(), q.detach(), y - q.detach()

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
