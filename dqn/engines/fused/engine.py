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
from dqn.networks.ensemble import Ensemble
from dqn.networks.noisy import noisy_layers
from dqn.networks.q_network import QFunction
from dqn.replay.bootstrap import bootstrap_weights
from dqn.replay.frames import Planes
from dqn.rules import BCQ, C51, CQL, BehaviourCloning, Munchausen, QLambda, QLearning, QuantileRegression
from dqn.rules.decoupled import Decoupled
from dqn.spaces.factored import bounds_of

# These exact types, since a subclass may compute something else.
FUSED_RULES = (QLearning, QLambda, Munchausen, C51, QuantileRegression, CQL, BCQ, BehaviourCloning, Decoupled)


class FusedEngine:
    name = "fused"

    def __init__(self, setup: Setup) -> None:
        weights, rule, self._batch_size = setup.weights, setup.rule, int(setup.settings.batch_size)
        self._weights, self._ring, self._actions = weights, setup.store.ring, setup.actions
        self._encoder = setup.encoder
        noise_state = setup.noise_state if noisy_layers(weights.online) else None
        tensors = weights.flat, weights.flat_target, weights.gradient, weights.first_moment, weights.second_moment
        self._samples = empty_samples(setup.actions, setup.online.head.distribution.size, self._batch_size)
        head, parameters = (
            describe_head(setup.online.head, self._batch_size, rule),
            Parameters(*(each.numpy() for each in tensors)),
        )
        run: Callable[..., int] = burst
        if isinstance(weights.online, Ensemble):
            net, run = (
                describe_ensemble(weights.online, weights.flat, bootstrap_weights(setup.settings), self._batch_size),
                ensemble_burst,
            )
            learned: tuple[object, ...] = net, head, Whole()
        else:
            soft = Soft(float(rule.alpha), float(rule.tau), float(rule.clip)) if isinstance(rule, Munchausen) else None
            learned = (
                describe_network(setup.online, weights.flat, self._batch_size, noise_state),
                head,
                _actions(setup),
                soft,
                imitation_of(rule),
            )
        self._fixed = *learned, parameters, _options(setup), self._samples
        no_draws = self._planes(), *self._ring.burst_arguments(0, self._batch_size)
        self._burst = specialize(run, *self._fixed, *no_draws, 0, 0.0, 0.0, np.zeros(len(STATISTICS)))
        self.actor: QFunction = setup.online.q_values
        if has_kernel_actor(weights.online, setup.online.head.distribution):
            self.actor = actor = KernelActor(setup.online, weights.flat, noise_state)
            actor.prepare(1, noisy=noise_state is not None)

    def _planes(self) -> Planes | None:
        return self._encoder.frames[0].planes if self._encoder.frames else None

    def update(self, count: int, *, lr: float, beta: float, totals: NDArray[np.float64]) -> None:
        samples = self._ring.burst_arguments(count, self._batch_size)
        done = self._burst(*self._fixed, self._planes(), *samples, self._weights.updates, lr, beta, totals)
        self._weights.updates += done
        if done < count:
            if self._samples.actions.min() < 0 or self._samples.actions.max() >= self._actions:
                raise IndexError(f"The store holds an action outside the network's range, 0 to {self._actions - 1}.")
            for rows in self._ring.observations_at(self._samples.slots):
                self._encoder.arrays(rows)  # which refuses frames that it doesn't have
            raise divergence()

    def settle(self, totals: NDArray[np.float64]) -> None:
        """A burst is done when it returns."""


def _actions(setup: Setup) -> Whole | Factors:
    if not isinstance(setup.rule, Decoupled):
        return Whole()
    places = np.zeros((setup.encoder.entries_size, setup.settings.batch_size), np.int64)
    return Factors(bounds_of(setup.rule.actions), setup.encoder.entries_column, places)


def _options(setup: Setup) -> Options:
    encoder, settings = setup.encoder, setup.settings
    affine = encoder.normalizer.affine if encoder.normalizer else np.zeros((3, 0), np.float32)
    return Options(
        bootstrap=not isinstance(setup.rule, QLambda | BehaviourCloning),
        features=encoder.features,
        mask_size=encoder.mask_size,
        frames_column=encoder.entries_column + encoder.entries_size,
        affine=None if encoder.frames else affine,
        reward_factor=setup.reward_factor,
        double=bool(getattr(setup.rule, "double", False)) and settings.target.separate,
        adam=settings.optimizer == "adam",
        adam_epsilon=float(settings.adam_epsilon),
        max_grad_norm=float(settings.max_grad_norm or math.inf),
        target_every=int(settings.target.every) if settings.target.separate else 0,
        tau=np.float32(settings.target.tau),
    )
