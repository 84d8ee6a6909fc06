"""Hands the agent's own arrays to the burst kernel. Nothing is copied: torch sees each update at once."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dqn.engines.fused.acting import actor_of
from dqn.engines.fused.burst import Options, Parameters, burst
from dqn.engines.fused.ensemble import describe_ensemble
from dqn.engines.fused.heads.choice import describe_head
from dqn.engines.fused.heads.interface import empty_samples
from dqn.engines.fused.imitation import imitation_of
from dqn.engines.fused.munchausen import Soft
from dqn.engines.fused.network import describe_network
from dqn.engines.interface import STATISTICS, Margin, Setup, divergence
from dqn.jit import specialize
from dqn.networks.weights import Weights
from dqn.replay.frames import Planes
from dqn.rules import BehaviourCloning, Munchausen, QLambda
from dqn.spaces.factored import bounds_of


class FusedEngine:
    name = "fused"

    def __init__(self, setup: Setup) -> None:
        weights, rule, self._batch_size = setup.weights, setup.rule, int(setup.settings.batch_size)
        self._weights, self._buffer, self._actions, self._encoder = weights, setup.buffer, setup.actions, setup.encoder
        online, size = setup.online, self._batch_size
        noise_state = None if online.architecture.noise is None else setup.noise_state
        options, actions = options_of(setup), setup.buffer.store.actions
        bounds = bounds_of(actions) if "factored" in actions else np.array([0, setup.actions])
        self._samples = empty_samples(bounds, online.head.distribution.size, size)
        if options.members > 1 and options.affine is not None:  # it loads the inputs once, for all its members
            networks: tuple[object, ...] = describe_ensemble(
                online, weights.flat, options.affine, setup.settings.replay.share, size
            )
            options = options._replace(affine=None)
        else:
            networks = describe_network(online, weights.flat, size, noise_state), None
        soft = Soft(float(rule.alpha), float(rule.tau), float(rule.clip)) if isinstance(rule, Munchausen) else Soft()
        margin = setup.margin or Margin(np.zeros((1, 1), np.int32), np.zeros(2))  # so one kernel serves, guided or not
        learned = describe_head(online.head, size, rule), soft, imitation_of(rule), margin
        self._fixed = *networks, *learned, parameters_of(weights), options, self._samples
        no_draws = self._planes(), *self._buffer.burst_arguments(0, size)
        self._burst: Callable[..., int] = specialize(
            burst, *self._fixed, *no_draws, 0, 0.0, 0.0, np.zeros(len(STATISTICS))
        )
        self.actor = actor_of(online, weights.flat, noise_state)

    def _planes(self) -> Planes | None:
        return self._encoder.frames[0].planes if self._encoder.frames else None

    def update(self, count: int, *, lr: float, beta: float, totals: NDArray[np.float64]) -> None:
        own = self._buffer.own
        if not (own and own.wants_priorities):
            self._run_burst(count, lr, beta, totals)
            return
        for _ in range(count):  # it hears of each batch before it draws the next
            self._run_burst(1, lr, beta, totals)
            own.update(self._buffer.store.added, self._samples.slots, self._samples.priorities)

    def _run_burst(self, count: int, lr: float, beta: float, totals: NDArray[np.float64]) -> None:
        samples = self._buffer.burst_arguments(count, self._batch_size)
        done = self._burst(*self._fixed, self._planes(), *samples, self._weights.updates, lr, beta, totals)
        self._weights.updates += done
        if done < count:
            if self._samples.actions.min() < 0 or self._samples.actions.max() >= self._actions:
                raise IndexError(f"The store holds an action outside the network's range, 0 to {self._actions - 1}.")
            observations, outcomes = samples[0]
            for rows in observations[outcomes["rows"][self._samples.slots]]:
                self._encoder.arrays(rows)  # which refuses frames that it doesn't have
            raise divergence()

    def settle(self, totals: NDArray[np.float64]) -> None:
        """A burst is done when it returns."""


def parameters_of(weights: Weights) -> Parameters:
    tensors = weights.flat, weights.flat_target, weights.gradient, weights.first_moment, weights.second_moment
    return Parameters(*(each.numpy() for each in tensors))


def options_of(setup: Setup) -> Options:
    encoder, settings = setup.encoder, setup.settings
    affine = encoder.normalizer.affine if encoder.normalizer else np.zeros((3, 0), np.float32)
    return Options(
        bootstrap=not isinstance(setup.rule, QLambda | BehaviourCloning),
        members=setup.online.architecture.members,
        features=encoder.features,
        mask_size=encoder.mask_size,
        frames_column=encoder.features + encoder.mask_size,
        affine=None if encoder.frames else affine,
        entries=setup.buffer.store.fields.get("entries"),
        reward_factor=setup.buffer.store.reward_scale.factor,
        gain=setup.buffer.store.gain,
        double=bool(getattr(setup.rule, "double", False)) and settings.target.separate,
        adam=settings.optimizer == "adam",
        adam_epsilon=float(settings.adam_epsilon),
        max_grad_norm=float(settings.max_grad_norm or math.inf),
        target_every=int(settings.target.every) if settings.target.separate else 0,
        tau=np.float32(settings.target.tau),
    )
