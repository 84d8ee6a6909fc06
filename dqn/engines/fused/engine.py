"""Hands the agent's own arrays to the burst kernel. Nothing is copied: torch sees each update at once."""

import math

import numpy as np
from numpy.typing import NDArray

from dqn.collecting.collector import Actor
from dqn.engines.fused.acting import kernel_actor
from dqn.engines.fused.burst import Parameters, Rule, Samples, burst
from dqn.engines.fused.network import describe_mlp
from dqn.engines.interface import STATISTICS, divergence
from dqn.jit import specialize
from dqn.networks.heads import Head
from dqn.networks.mlp import MLP
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.rows import Rows
from dqn.settings import Settings
from dqn.weights import Weights


class FusedEngine:
    name = "fused"

    def __init__(self, weights: Weights, head: Head, replay: ReplayBuffer, rows: Rows, settings: Settings) -> None:
        assert isinstance(weights.online, MLP)
        self._weights, self._replay, self._batch_size = weights, replay, int(settings.batch_size)
        tensors = weights.flat, weights.flat_target, weights.gradient, weights.first_moment, weights.second_moment
        rule = Rule(
            bootstrap=settings.q_lambda is None,
            affine=rows.normalizer.affine if rows.normalizer else np.zeros((2, 0), np.float32),
            double=settings.double and settings.target.separate,
            huber=settings.loss == "huber",
            adam=settings.optimizer == "adam",
            adam_epsilon=float(settings.adam_epsilon),
            max_grad_norm=float(settings.max_grad_norm or math.inf),
            target_every=int(settings.target.every) if settings.target.separate else 0,
            tau=np.float32(settings.target.tau),
        )
        slots, choices = np.zeros((2, self._batch_size), np.int64)
        importance, targets, errors = np.zeros((3, self._batch_size), np.float32)
        self._fixed = (
            describe_mlp(weights.online, weights.flat, self._batch_size),
            Parameters(*(tensor.numpy() for tensor in tensors)),
            rule,
            Samples(slots, importance, choices, targets, errors),
        )
        no_draws = replay._burst_arguments(0, self._batch_size)
        self._burst = specialize(burst, *self._fixed, *no_draws, 0, 0.0, 0.0, np.zeros(len(STATISTICS)))
        self.actor: Actor = kernel_actor(weights.online, weights.flat, len(rows.current))

    def update(self, count: int, *, lr: float, beta: float, totals: NDArray[np.float64]) -> None:
        samples = self._replay._burst_arguments(count, self._batch_size)
        done = self._burst(*self._fixed, *samples, self._weights.updates, lr, beta, totals)
        self._weights.updates += done
        if done < count:
            raise divergence()

    def settle(self, totals: NDArray[np.float64]) -> None:
        """A burst is done when it returns."""
