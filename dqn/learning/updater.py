"""The part of an agent that learns: it samples batches from a store and descends on a rule's loss."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import nn

from dqn.acting.recorder import Recorder
from dqn.acting.rewards import RewardRange
from dqn.devices import TorchGenerators
from dqn.engines.autograd import TorchEngine
from dqn.engines.choice import choose_engine, fused_obstacle, is_small
from dqn.engines.fused.recognition import ChangeDetector
from dqn.engines.interface import STATISTICS, Engine, Setup
from dqn.errors import SettingError, check_count, check_number
from dqn.networks.building import check_network
from dqn.networks.heads import build_head
from dqn.networks.noisy import noisy_layers, with_noise
from dqn.networks.precision import check_precision
from dqn.networks.q_network import QFunction, QNetwork
from dqn.networks.weights import Weights
from dqn.replay.encoder import ObservationEncoder
from dqn.replay.reward_scale import RewardScale
from dqn.replay.store import Store
from dqn.rules.choice import LOSS_DEGREES, choose_rule, outputs_for
from dqn.rules.interface import Rule
from dqn.rules.state import RuleState
from dqn.rules.trial import try_rule
from dqn.settings import MOST_BURST_SAMPLES, MOST_THREADS, Settings
from dqn.spaces.observations import Vector, input_shapes
from dqn.threads import thread_limit


class Updater:
    """Trains `network` in place on batches from `store`, and keeps its target network and its optimizer's state.

    Of `settings` it reads `rule`, `rule_kwargs`, `loss`, `double`, `distribution`, `batch_size`, `updates`, `lr`,
    `optimizer`, `adam_epsilon`, `max_grad_norm`, `target` and `precision`. If a `Collector` fills the store, pass it as
    `collector`, since it knows how images and action masks are stored and how observations and rewards are normalized.
    `threads` is as for `DQN`.

    Attributes:
        online: The `QNetwork` that is trained.
        target: The `QNetwork` that follows it.
        rule: The learning rule.
        engine: The name of the engine, "fused" or "torch".
        engine_reason: Why that engine was chosen.
        q_values: A function from a batch of observations, as arrays, to their Q-values. A collector acts by it.
    """

    def __init__(
        self,
        network: nn.Module,
        store: Store,
        settings: Settings | None = None,
        *,
        collector: Recorder | None = None,
        seed: int = 0,
        device: str | torch.device = "auto",
        engine: str = "auto",
        threads: int | None = 1,
        _rule: Rule | None = None,  # the one of `settings`, if it has been built
    ) -> None:
        self._settings = settings = settings or Settings()
        settings.check()
        check_count("seed", seed, least=0, most=2**64 - 1)
        if threads is not None:
            check_count("threads", threads, most=MOST_THREADS)
        self.threads = threads
        self._store, self._encoder = store, _encoder_for(store, collector, settings)
        self._rewards = collector.rewards if collector else RewardRange()
        self._reward_scale = collector.reward_scale if collector else RewardScale(adaptive=False)
        self.rule = choose_rule(settings, collector.actions if collector else None) if _rule is None else _rule
        outputs = outputs_for(settings, self.rule)
        obstacle = fused_obstacle(network, outputs, self.rule)
        if settings.precision != "float32":
            obstacle = "fused computes only in float32"
        choice = choose_engine(engine, device, obstacle, small=is_small(network))
        check_precision(settings.precision, choice.device)
        self.engine, self.engine_reason = choice.engine.name, choice.reason

        head, observations = build_head(outputs, choice.device), self._encoder.observations
        known_actions = collector.actions["n"] if collector else None
        actions = check_network(network.to(choice.device), head, input_shapes(observations), known_actions)
        self._weights = Weights(network, separate_target=settings.target.separate)
        self.online = QNetwork(self._weights.online, head, observations)
        self.target = QNetwork(self._weights.target, head, observations, frozen=True, precision=settings.precision)
        self._noisy = noisy_layers(self._weights.online, self._weights.target)

        self._generators = TorchGenerators(seed, choice.device)
        self._noise_state = np.array(np.random.SeedSequence(seed).generate_state(1, np.uint64), np.uint64)
        self._rule_state = RuleState(self.rule, seed)
        self._setup = setup = Setup(
            self._weights,
            self.online,
            self.target,
            self.rule,
            self._rule_state,
            store,
            self._encoder,
            self._reward_scale.factor,
            self._noise_state,
            actions,
            settings,
        )
        if settings.rule is not None:
            try_rule(setup)
        self._engine: Engine = choice.engine(setup)
        self.q_values: QFunction = self._engine.actor
        self._totals, self._reported_updates = np.zeros(len(STATISTICS)), 0
        self._changes = ChangeDetector(network) if self.engine == "fused" else None
        self._is_learning, self._may_switch = False, engine == "auto"

    def update(
        self, *, lr: float | None = None, beta: float = 1.0, progress: float = 0.0, count: int | None = None
    ) -> None:
        """Make a burst of `count` updates, or `settings.updates`. A store that is read in order decides the number.

        `lr` defaults to `settings.lr`, and `beta` is the exponent of prioritized replay's importance weights.
        `progress` is the share of the run that is done. A collector's reward scale stops adapting about halfway.
        """
        settings = self._settings
        if lr is None:
            lr = settings.lr
        if not self._is_learning:
            check_number("lr", lr)
            check_number("beta", beta, most=1)
            if count is not None:
                check_count("count", count, most=MOST_BURST_SAMPLES // settings.batch_size)
            with self.learning():
                self.update(lr=lr, beta=beta, progress=progress, count=count)
            return
        if settings.network.members > 1:  # its priors are of the size of a return
            self._reward_scale.cover(self._rewards.largest_return)
        else:
            self._reward_scale.adapt(progress)
        self.online.head.cover(self._return_bounds)
        for batches in self._store.passes(settings.batch_size, count or settings.updates, self._best_values):
            self._engine.update(batches, lr=lr, beta=beta, totals=self._totals)

    @contextmanager
    def learning(self) -> Iterator[None]:
        """Within this block, noisy layers are noisy, torch draws from the updater's generators, and `threads` holds.

        `update` enters it if need be. Put it around a whole loop to explore with noisy layers, and to save that cost.
        """
        if self._is_learning:
            yield
            return
        obstacle = self._changes and self._changes.obstacle()
        if obstacle:
            self._leave_the_fused_engine(obstacle)
        self._is_learning = True
        try:
            with thread_limit(self.threads), self._generators.use(), with_noise(self._noisy):
                yield
                self._engine.settle(self._totals)
        finally:
            self._is_learning = False

    def _leave_the_fused_engine(self, obstacle: str) -> None:
        assert self._changes is not None
        if not self._changes.has_same_parameters():
            raise SettingError(
                f"The network's parameters were changed after the agent took them: {obstacle}. Replace or freeze a"
                " layer before building the agent."
            )
        if not self._may_switch:
            raise SettingError(
                f"The network was changed after the fused engine took it: {obstacle}. Pass engine=torch or engine=auto."
            )
        self._engine, self._changes = TorchEngine(self._setup), None
        self.engine, self.engine_reason, self.q_values = self._engine.name, obstacle, self._engine.actor

    def exploring(self) -> AbstractContextManager[None]:
        """As much of `learning` as choosing an action needs. The kernels take one observation on one thread."""
        if self.engine == "fused":
            return with_noise(self._noisy) if self._noisy else nullcontext()
        return self.learning() if self._noisy else thread_limit(self.threads)

    def _return_bounds(self) -> tuple[float, float]:
        """The returns that a categorical distribution's atoms must cover."""
        if self._settings.normalize_rewards is False:
            return self._rewards.possible_returns(self._store.ring.gamma)
        return self._rewards.likely_returns(self._store.ring.gamma)

    def _best_values(self, rows: Vector) -> Vector:
        """The online network's value of the best legal action in each stored observation, in the stored unit."""
        q = self.q_values(*self._encoder.arrays(rows))
        legal = self._encoder.masks(rows) != 0 if self._encoder.mask_size else True
        values: Vector = q.max(axis=1, initial=-np.inf, where=legal) / self._reward_scale.factor
        return values

    def metrics(self) -> dict[str, float]:
        """The mean loss, TD error, Q-value and gradient norm since the last call. It is empty without updates.

        All but the gradient norm and the loss of a user's rule are in the environment's units.
        """
        self._engine.settle(self._totals)
        updates = self._weights.updates - self._reported_updates
        scale, means = self._reward_scale.value_scale, {}
        if updates:
            units = np.array([scale ** LOSS_DEGREES.get(type(self.rule), 0), scale, scale, 1])
            means = dict(zip(STATISTICS, (self._totals / updates * units).tolist(), strict=True))
        self._totals[:], self._reported_updates = 0, self._weights.updates
        return means

    def state_dict(self) -> dict[str, Any]:
        """The networks, the optimizer, the rule and the random generators, as plain values and NumPy arrays."""
        return {
            "weights": self._weights.state_dict(),
            "returns": self.online.head.covered,
            "rule": self._rule_state.state_dict(),
            "generators": dict(self._generators.states),
            "noise": self._noise_state.copy(),
            "totals": self._totals.copy(),
            "reported_updates": self._reported_updates,
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from the state of an updater with the same settings, on either engine."""
        self._weights.load_state_dict(state["weights"])
        self.online.head.restore(state["returns"])
        self._rule_state.load_state_dict(state["rule"], self.online.device)
        self._generators.states |= state["generators"]
        self._noise_state[:] = state.get("noise", self._noise_state)  # formats 1 and 2 have none
        self._totals[:], self._reported_updates = state["totals"], int(state["reported_updates"])


def _encoder_for(store: Store, collector: Recorder | None, settings: Settings) -> ObservationEncoder:
    """Without a collector, the stored observations are the network's inputs as they are."""
    features, distribution = store.ring.features, settings.distribution
    if collector is None:
        if distribution.kind == "categorical" and None in (distribution.low, distribution.high):
            raise SettingError(
                "Set distribution.low and distribution.high, or pass the collector that sees the rewards."
            )
        return ObservationEncoder({"type": "numbers", "shape": [features]})
    if collector.features != features:
        raise SettingError(f"The store has {features} features, but the collector gives {collector.features}.")
    return collector.encoder
