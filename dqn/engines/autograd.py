"""The reference engine: torch's autograd, for any network on any device.

The optimizer steps one flat buffer, and not through a `torch.optim` object: making one of those takes seconds, and its
state would not move between engines.
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.optim.adam import adam

from dqn.engines.fused.optimizers import ADAM_BETAS, CLIP_EPSILON, LEAST_MOMENT
from dqn.engines.interface import STATISTICS, Setup, divergence, fixed_buffers
from dqn.engines.objective import Objective
from dqn.networks.q_network import QFunction

_FLOOR_EVERY = 128  # updates; in that many, a moment above the floor can't decay to a denormal


def clipped(gradient: Tensor, norm: Tensor, limit: float | None, *, out: Tensor) -> Tensor:
    """In `out`, unless it is unchanged. A new tensor would cost a large network more than the product does."""
    if limit is None:
        return gradient
    scale = (limit / (norm + CLIP_EPSILON)).clamp_(max=1.0)
    return gradient if scale.is_cpu and scale == 1 else torch.mul(gradient, scale, out=out)


def _keep_freed_memory() -> None:
    """Have glibc keep what an update frees for the next. Paging it in again can make an update a third slower.

    glibc keeps up to twice the largest block that it has seen freed, of those under 32 MiB. This one is never touched.
    """
    np.empty(31 * 2**20, np.uint8)


class TorchEngine:
    name = "torch"

    def __init__(self, setup: Setup) -> None:
        self._weights, self._settings, self._rule_state = setup.weights, setup.settings, setup.rule_state
        self._device, self._objective = setup.weights.flat.device, Objective(setup)
        self._fixed_buffers, self._clipped = fixed_buffers(setup), torch.empty_like(setup.weights.gradient)
        self._bursts: list[Tensor] = []  # statistics that are not read yet, since a read makes the host wait for a GPU
        self.actor: QFunction = setup.online.q_values_to_act
        _keep_freed_memory()

    def update(self, count: int, *, lr: float, beta: float, totals: NDArray[np.float64]) -> None:
        weights, settings, objective = self._weights, self._settings, self._objective
        statistics = []
        with self._rule_state.own_generators(), torch.enable_grad():
            for _ in range(count):
                batch, unroll = objective.sample(beta)
                rows = objective.view.rows(batch, unroll)
                losses, priority, td_error = objective.losses(batch, rows)
                loss = (rows.weight * losses).mean()
                objective.backpropagate(loss)
                norm = torch.linalg.vector_norm(weights.gradient)
                statistics += [loss.detach(), td_error.abs().float().mean(), rows.online.mean_q(), norm]
                objective.reprioritize(batch, priority)
                weights.updates += 1
                self._descend(clipped(weights.gradient, norm, settings.max_grad_norm, out=self._clipped), lr)
                if settings.target.separate and weights.updates % settings.target.every == 0:
                    weights.move_target(settings.target.tau, self._fixed_buffers)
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

    def _descend(self, gradient: Tensor, lr: float) -> None:
        weights = self._weights
        if self._settings.optimizer == "sgd":
            weights.flat.sub_(gradient * lr)
            return
        fused = self._device.type in ("cpu", "cuda")
        step = torch.full((), weights.updates - 1.0, device=self._device if fused else "cpu")
        tensors = [weights.flat], [gradient], [weights.first_moment], [weights.second_moment], list[Tensor](), [step]
        plain: dict[str, Any] = {"foreach": False, "amsgrad": False, "weight_decay": 0.0, "maximize": False}
        (beta1, beta2), epsilon = ADAM_BETAS, self._settings.adam_epsilon
        adam(*tensors, fused=fused, beta1=beta1, beta2=beta2, lr=lr, eps=epsilon, **plain)
        if weights.updates % _FLOOR_EVERY == 0:
            for moment in (weights.first_moment, weights.second_moment):
                moment.masked_fill_(moment.abs() < LEAST_MOMENT, 0.0)
