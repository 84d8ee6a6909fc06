"""Hands the agent's own arrays to the burst kernel. Nothing is copied: torch sees each update at once."""

import math

import numpy as np
from numpy.typing import NDArray

from dqn.collecting.recorder import Actor
from dqn.engines.fused.acting import kernel_actor
from dqn.engines.fused.burst import Options, Parameters, Samples, burst
from dqn.engines.fused.network import describe_mlp
from dqn.engines.interface import STATISTICS, Setup, divergence
from dqn.jit import specialize
from dqn.networks.mlp import MLP
from dqn.rules import QLambda, QLearning

FUSED_RULES = (QLearning, QLambda)  # these exact types, since a subclass may compute something else


class FusedEngine:
    name = "fused"

    def __init__(self, setup: Setup) -> None:
        weights, rule, encoder, settings = setup.weights, setup.rule, setup.encoder, setup.settings
        assert isinstance(weights.online, MLP)
        assert isinstance(rule, FUSED_RULES)
        self._weights, self._ring, self._batch_size = weights, setup.store.ring, int(settings.batch_size)
        self._actions = setup.actions
        tensors = weights.flat, weights.flat_target, weights.gradient, weights.first_moment, weights.second_moment
        options = Options(
            bootstrap=isinstance(rule, QLearning),
            affine=encoder.normalizer.affine if encoder.normalizer else np.zeros((3, 0), np.float32),
            reward_factor=setup.reward_factor,
            double=isinstance(rule, QLearning) and rule.double and settings.target.separate,
            huber=rule.loss == "huber",
            adam=settings.optimizer == "adam",
            adam_epsilon=float(settings.adam_epsilon),
            max_grad_norm=float(settings.max_grad_norm or math.inf),
            target_every=int(settings.target.every) if settings.target.separate else 0,
            tau=np.float32(settings.target.tau),
        )
        slots, choices = np.zeros((2, self._batch_size), np.int64)
        importance, targets, errors = np.zeros((3, self._batch_size), np.float32)
        self._slots = slots
        self._fixed = (
            describe_mlp(weights.online, weights.flat, self._batch_size),
            Parameters(*(tensor.numpy() for tensor in tensors)),
            options,
            Samples(slots, importance, choices, targets, errors),
        )
        no_draws = self._ring.burst_arguments(0, self._batch_size)
        self._burst = specialize(burst, *self._fixed, *no_draws, 0, 0.0, 0.0, np.zeros(len(STATISTICS)))
        for_one_stream = kernel_actor(weights.online, weights.flat, 1, setup.online.q_values)
        self.actor: Actor = kernel_actor(weights.online, weights.flat, len(encoder.current), for_one_stream)

    def update(self, count: int, *, lr: float, beta: float, totals: NDArray[np.float64]) -> None:
        samples = self._ring.burst_arguments(count, self._batch_size)
        done = self._burst(*self._fixed, *samples, self._weights.updates, lr, beta, totals)
        self._weights.updates += done
        if done < count:
            actions = self._ring.storage.outcomes["action"][self._slots]
            if actions.min() < 0 or actions.max() >= self._actions:
                raise IndexError(f"The store holds an action outside the network's range, 0 to {self._actions - 1}.")
            raise divergence()

    def settle(self, totals: NDArray[np.float64]) -> None:
        """A burst is done when it returns."""
