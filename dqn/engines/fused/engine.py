"""Hands the agent's own arrays to the burst kernel. Nothing is copied: torch sees each update at once."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dqn.engines.fused.acting import KernelActor, has_kernel_actor
from dqn.engines.fused.burst import Options, Parameters, burst
from dqn.engines.fused.choosing import Factors, Whole
from dqn.engines.fused.ensemble import describe_ensemble, ensemble_burst
from dqn.engines.fused.heads.choice import describe_head
from dqn.engines.fused.heads.interface import empty_samples
from dqn.engines.fused.imitation import imitation_of
from dqn.engines.fused.munchausen import Soft
from dqn.engines.fused.network import describe_network
from dqn.engines.interface import STATISTICS, Setup, divergence
from dqn.jit import specialize
from dqn.networks.q_network import QFunction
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
        tensors = weights.flat, weights.flat_target, weights.gradient, weights.first_moment, weights.second_moment
        self._samples = empty_samples(setup.actions, online.head.distribution.size, size)
        head, parameters = describe_head(online.head, size, rule), Parameters(*(each.numpy() for each in tensors))
        run: Callable[..., int]
        learned: tuple[object, ...]
        if online.architecture.members > 1:
            run, ensemble = ensemble_burst, describe_ensemble(online, weights.flat, setup.settings.replay.share, size)
            learned = ensemble, head, Whole()
        else:
            soft = Soft(float(rule.alpha), float(rule.tau), float(rule.clip)) if isinstance(rule, Munchausen) else None
            run, net = burst, describe_network(online, weights.flat, size, noise_state)
            learned = net, head, _actions(setup), soft, imitation_of(rule)
        self._fixed = *learned, parameters, _options(setup), self._samples
        no_draws = self._planes(), *self._buffer.burst_arguments(0, size)
        self._burst: Callable[..., int] = specialize(
            run, *self._fixed, *no_draws, 0, 0.0, 0.0, np.zeros(len(STATISTICS))
        )
        self.actor: QFunction = online.q_values
        if has_kernel_actor(online):
            self.actor = actor = KernelActor(online, weights.flat, noise_state)
            actor.prepare(1, noisy=noise_state is not None)

    def _planes(self) -> Planes | None:
        return self._encoder.frames[0].planes if self._encoder.frames else None

    def update(self, count: int, *, lr: float, beta: float, totals: NDArray[np.float64]) -> None:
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


def _actions(setup: Setup) -> Whole | Factors:
    store = setup.buffer.store
    if "factored" not in store.actions:
        return Whole()
    entries = store.fields["entries"]
    return Factors(bounds_of(store.actions), entries, np.zeros((entries.shape[1], setup.settings.batch_size), np.int64))


def _options(setup: Setup) -> Options:
    encoder, settings = setup.encoder, setup.settings
    affine = encoder.normalizer.affine if encoder.normalizer else np.zeros((3, 0), np.float32)
    return Options(
        bootstrap=not isinstance(setup.rule, QLambda | BehaviourCloning),
        features=encoder.features,
        mask_size=encoder.mask_size,
        frames_column=encoder.features + encoder.mask_size,
        affine=None if encoder.frames else affine,
        reward_factor=setup.buffer.store.reward_scale.factor,
        double=bool(getattr(setup.rule, "double", False)) and settings.target.separate,
        adam=settings.optimizer == "adam",
        adam_epsilon=float(settings.adam_epsilon),
        max_grad_norm=float(settings.max_grad_norm or math.inf),
        target_every=int(settings.target.every) if settings.target.separate else 0,
        tau=np.float32(settings.target.tau),
    )
