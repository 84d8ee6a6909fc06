"""A user's optimizer, on either engine. The engine finds each gradient, and takes a step of size 0."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from dqn.engines.autograd import clipped
from dqn.engines.interface import Engine, Setup, fixed_buffers
from dqn.networks.weights import trainable, views_of
from dqn.plugins.plugin import Plugin, Role, constructed, imported
from dqn.settings.agent import OPTIMIZERS, Settings

_ROLE = Role("optimizer", "optimizer")
_NEVER = 2**60  # updates


def own_optimizer(network: nn.Module, settings: Settings) -> Plugin:
    """One like it is first tried on a copy of the parameters."""
    make = imported("optimizer", settings.optimizer, ", ".join(OPTIMIZERS))

    def build(parameters: list[nn.Parameter]) -> Plugin:
        plugin = Plugin(_ROLE, constructed(_ROLE, partial(make, parameters, lr=settings.lr), settings.optimizer_kwargs))
        if not isinstance(plugin.own, torch.optim.Optimizer):
            raise plugin.error("must be a torch.optim.Optimizer. It is built as Class(parameters, lr=lr, **kwargs).")
        return plugin

    copies = [nn.Parameter(each.detach().clone()) for each in trainable(network)]
    for each in copies:  # with some zeros, as of a dead unit
        each.grad = (torch.arange(each.numel(), device=each.device) % 3 - 1.0).view(each.shape) / 100
    tried = build(copies)
    tried(method="step")
    _check_finite(tried, copies)
    tried.state.packed()
    return build(trainable(network))


def _check_finite(optimizer: Plugin, weights: list[Any]) -> None:
    if not all(each.isfinite().all() for each in weights):
        raise optimizer.error("made a weight NaN or infinite. Lower lr, or look for a division by a gradient of 0.")


class WithOwnOptimizer:
    """An engine around another."""

    def __init__(self, engine: Callable[[Setup], Engine], setup: Setup, optimizer: Plugin) -> None:
        self._settings = settings = setup.settings
        target = replace(settings.target, every=_NEVER) if settings.target.separate else settings.target
        self._engine = engine(setup._replace(settings=replace(settings, optimizer="sgd", target=target)))
        self.name, self.actor, self.settle = self._engine.name, self._engine.actor, self._engine.settle
        self._weights, self._optimizer, self._fixed = setup.weights, optimizer, fixed_buffers(setup)
        self._parameters = trainable(setup.weights.online)
        self._gradients = views_of(setup.weights.gradient, self._parameters)
        self._shares = [group["lr"] / settings.lr for group in optimizer.own.param_groups]

    def update(self, count: int, *, lr: float, beta: float, totals: NDArray[np.float64]) -> None:
        weights, limit, target = self._weights, self._settings.max_grad_norm, self._settings.target
        for group, share in zip(self._optimizer.own.param_groups, self._shares, strict=True):
            group["lr"] = share * lr
        for _ in range(count):
            self._engine.update(1, lr=0.0, beta=beta, totals=totals)
            if limit is not None:
                clipped(weights.gradient, weights.gradient.norm(), limit, out=weights.gradient)
            for parameter, gradient in zip(self._parameters, self._gradients, strict=True):
                parameter.grad = gradient
            self._optimizer(method="step")
            _check_finite(self._optimizer, [weights.flat])
            if target.separate and weights.updates % target.every == 0:
                weights.move_target(target.tau, self._fixed)
