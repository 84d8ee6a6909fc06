"""The part of an agent that learns: it samples batches from a store and descends on a rule's loss."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, Protocol

import numpy as np
import torch
from torch import nn

from dqn.devices import TorchGenerators
from dqn.engines.autograd import TorchEngine
from dqn.engines.choice import Choice, choose_engine, is_small
from dqn.engines.fused.acting import KernelActor
from dqn.engines.fused.coverage import why_no_burst_kernel, why_not_fusable
from dqn.engines.fused.recurrent_passes import RecurrentStep
from dqn.engines.hybrid import HybridEngine
from dqn.engines.interface import STATISTICS, Engine, Margin, Setup
from dqn.engines.own_optimizer import WithOwnOptimizer, own_optimizer
from dqn.errors import SettingError, check_count, check_number
from dqn.learning.gain import Gain
from dqn.learning.next_values import next_values
from dqn.learning.trial import try_rule
from dqn.networks.building import check_network
from dqn.networks.heads import build_head
from dqn.networks.layers import noisy_layers, with_noise
from dqn.networks.module import architecture_of
from dqn.networks.precision import check_precision
from dqn.networks.q_network import QFunction, QNetwork
from dqn.networks.recognition import ChangeDetector, why_not_as_built
from dqn.networks.weights import Weights
from dqn.plugins.plugin import Plugin
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.encoder import ObservationEncoder
from dqn.replay.lambda_returns import LambdaReturns
from dqn.replay.store import ADVICE
from dqn.rules.choice import BUILT_IN, RULE, choose_rule, outputs_for
from dqn.rules.interface import Rule
from dqn.rules.state import RuleState
from dqn.settings import MOST_THREADS
from dqn.settings.agent import MOST_BURST_SAMPLES, OPTIMIZERS, Settings
from dqn.spaces.observations import input_shapes
from dqn.threads import thread_limit

_MOST_WIDENING = 4  # of the atoms' range, for factored actions


class Source(Protocol):
    """Whatever fills a store, such as a `Collector`."""

    def connect(self, buffer: ReplayBuffer) -> None:
        """Tell the store what its steps mean."""


class Weighted(Protocol):
    weight: float


class Updater:
    """Trains `network` in place on batches from `store`, and keeps its target network and its optimizer's state.

    Of `settings` it reads `rule`, `rule_kwargs`, `loss`, `double`, `distribution`, `batch_size`, `updates`, `lr`,
    `optimizer`, `optimizer_kwargs`, `adam_epsilon`, `max_grad_norm`, `target`, `precision`, `q_lambda` and `epochs`.
    If a `Collector` fills the store, pass it as
    `collector`, which then tells the store how images and action masks are stored and what is normalized.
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
        store: ReplayBuffer,
        settings: Settings | None = None,
        *,
        collector: Source | None = None,
        seed: int = 0,
        device: str | torch.device = "auto",
        engine: str = "auto",
        threads: int | None = 1,
        _rule: Rule | None = None,  # the one of `settings`, if it has been built
        _guide: Weighted | None = None,  # whose actions the store has
        _gain: Gain | None = None,  # under the average criterion
    ) -> None:
        self._settings = settings = settings or Settings()
        settings.check()
        check_count("seed", seed, least=0, most=2**64 - 1)
        if threads is not None:
            check_count("threads", threads, most=MOST_THREADS)
        self.threads, self._gain = threads, _gain
        if collector is not None:
            collector.connect(store)
        self._store, encoder = store.store, _encoder_of(store, settings)
        _require_parts(network, settings)
        self.rule = choose_rule(settings) if _rule is None else _rule
        outputs = outputs_for(settings, self.rule)
        factored = "factored" in self._store.actions
        obstacle = why_not_fusable(network, outputs, self.rule, factored=factored)
        if settings.precision != "float32":
            obstacle = "fused computes only in float32"
        loss_of = why_no_burst_kernel(network, self.rule, factored=factored)
        choice = choose_engine(engine, device, obstacle, small=is_small(network), loss_of=loss_of)
        check_precision(settings.precision, choice.device)

        head, observations = build_head(outputs, choice.device), encoder.observations
        known = self._store.actions.get("n")
        actions = check_network(network.to(choice.device), head, input_shapes(observations), known)
        self._weights = Weights(network, separate_target=settings.target.separate)
        self.online = QNetwork(self._weights.online, head, observations)
        self.target = QNetwork(self._weights.target, head, observations, frozen=True, precision=settings.precision)
        self._noisy = noisy_layers(self._weights.online, self._weights.target)

        self._generators = TorchGenerators(seed, choice.device)
        self._noise_state = np.array(np.random.SeedSequence(seed).generate_state(1, np.uint64), np.uint64)
        self._rule_state = RuleState(self.rule, seed)
        networks, rule = (self._weights, self.online, self.target), (self.rule, self._rule_state)
        self._guide, margin = _guide, None if _guide is None else Margin(self._store.fields[ADVICE], np.zeros(2))
        self._setup = setup = Setup(*networks, *rule, store, encoder, self._noise_state, actions, settings, margin)
        if settings.rule is not None and (obstacle := try_rule(setup, for_kernels=choice.engine is HybridEngine)):
            choice = choose_engine(engine, choice.device, obstacle, small=True)
        self.optimizer = None if settings.optimizer in OPTIMIZERS else own_optimizer(network, settings)
        is_as_built = choice.engine is not TorchEngine or why_not_as_built(network) is None
        self._changes = ChangeDetector(network) if is_as_built else None
        self._choice, self._stays_on_torch = choice, False
        self._start(choice)
        own = Plugin(RULE, self.rule), self.optimizer, store.own.plugin if store.own else None
        self._reporting = [plugin for plugin in own if plugin]
        self._totals, self._reported_updates = np.zeros(len(STATISTICS)), 0
        self._passes = store.passes
        if settings.q_lambda is not None:
            values = partial(next_values, setup, lambda *arrays: self.q_values(*arrays))  # the engine may change
            in_bulk = isinstance(self.q_values, KernelActor) and not (encoder.frames or self._noisy)
            returns = LambdaReturns(store, values, q_lambda=settings.q_lambda, epochs=settings.epochs, in_bulk=in_bulk)
            self._passes = returns.passes
        self._is_learning, self._may_switch = False, engine == "auto"

    def _start(self, choice: Choice) -> None:
        setup, optimizer = self._setup, self.optimizer
        self._engine: Engine = WithOwnOptimizer(choice.engine, setup, optimizer) if optimizer else choice.engine(setup)
        self.engine, self.engine_reason = choice.engine.name, choice.reason
        self.q_values: QFunction = self._engine.actor
        if self.engine == "fused" and self.online.architecture.recurrent:
            self.online.act_with(RecurrentStep(self.online, self._weights.flat))
        else:
            self.online.act_in_numpy(self._changes is not None and not self._noisy)

    def reset_optimizer(self) -> None:
        """Forget the moments of the gradient, as after a reset of the weights."""
        self._weights.first_moment.zero_()
        self._weights.second_moment.zero_()
        if self.optimizer:
            self.optimizer.own.state.clear()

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
        if self.online.architecture.priors and not self._gain:  # they are of the size of a return
            self._store.reward_scale.cover(self._store.rewards.largest_return)
        else:
            self._store.reward_scale.adapt(progress)
        self.online.head.cover(self._return_bounds)
        if self._guide and self._setup.margin:
            degree = BUILT_IN.get(type(self.rule), ((), 2))[1]
            self._setup.margin.resize(self._guide.weight, self._store.reward_scale.typical, degree)
        for batches in self._passes(settings.batch_size, count or settings.updates):
            if self._gain:
                self._update_with(self._gain, batches, lr, beta)
            else:
                self._engine.update(batches, lr=lr, beta=beta, totals=self._totals)

    def _update_with(self, gain: Gain, batches: int, lr: float, beta: float) -> None:
        totals = np.zeros(len(STATISTICS))
        self._engine.update(batches, lr=lr, beta=beta, totals=totals)
        self._engine.settle(totals)
        self._totals += totals
        gain.follow(totals.item(STATISTICS.index("q_mean")) / batches, batches)

    @contextmanager
    def learning(self) -> Iterator[None]:
        """Within this block, noisy layers are noisy, torch draws from the updater's generators, and `threads` holds.

        `update` enters it if need be. Put it around a whole loop to explore with noisy layers, and to save that cost.
        """
        if self._is_learning:
            yield
            return
        change = self._changes and self._changes.what_changed()
        if change:
            if self.engine == "fused":
                self._leave_the_fused_engine(change)
            self._changes, self._may_switch = None, False
            self.online.act_in_numpy(False)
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
        self._choice = Choice(TorchEngine, self.online.device, obstacle)
        self._start(self._choice)

    def exploring(self) -> AbstractContextManager[None]:
        """As much of `learning` as choosing an action needs. The kernels take one observation on one thread."""
        if self.engine == "fused":
            return with_noise(self._noisy) if self._noisy else nullcontext()
        return self.learning() if self._noisy else thread_limit(self.threads)

    def _return_bounds(self) -> tuple[float, float]:
        """The returns that a categorical distribution's atoms must cover."""
        rewards, store = self._store.rewards, self._store
        low, high = (rewards.possible_returns if self._settings.normalize_rewards is False else rewards.likely_returns)(
            store.gamma
        )
        # Q is the mean over a factored action's entries, so one entry's own values may lie further apart.
        entries = len(store.actions["axes"]) if "factored" in store.actions else 1
        margin = (min(entries, _MOST_WIDENING) - 1) * (high - low) / 2
        return low - margin, high + margin

    def metrics(self) -> dict[str, float]:
        """The mean loss, TD error, Q-value and gradient norm since the last call. It is empty without updates.

        All but the gradient norm and the loss of a user's rule are in the environment's units.
        """
        self._engine.settle(self._totals)
        updates = self._weights.updates - self._reported_updates
        scale, means = self._store.reward_scale.value_scale, {}
        if updates:
            units = np.array([scale ** BUILT_IN.get(type(self.rule), ((), 0))[1], scale, scale, 1])
            means = dict(zip(STATISTICS, (self._totals / updates * units).tolist(), strict=True))
        self._totals[:], self._reported_updates = 0, self._weights.updates
        for plugin in self._reporting:
            means |= plugin.metrics()
        return means | ({"gain_estimate": self._gain.estimate} if self._gain else {})

    def state_dict(self) -> dict[str, Any]:
        """The networks, the optimizer, the rule and the random generators, as plain values and NumPy arrays."""
        own = {"optimizer": self.optimizer.state.packed()} if self.optimizer else {}
        return (
            own
            | {
                "weights": self._weights.state_dict(),
                "returns": self.online.head.covered,
                "rule": self._rule_state.state_dict(),
                "generators": dict(self._generators.states),
                "noise": self._noise_state.copy(),
                "totals": self._totals.copy(),
                "reported_updates": self._reported_updates,
                "stays_on_torch": self._stays_on_torch,
            }
            | (self._gain.state_dict() if self._gain else {})
        )

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from the state of an updater with the same settings, on either engine."""
        if ("gain" in state) != bool(self._gain):
            raise SettingError("This state is of an agent with another criterion.")
        if self._gain:
            self._gain.load_state_dict(state)
        self._weights.load_state_dict(state["weights"])
        self.online.head.restore(state["returns"])
        self._rule_state.load_state_dict(state["rule"], self.online.device)
        if self.optimizer:
            self.optimizer.state.restore(state["optimizer"], self.online.device)
        self._generators.states |= state["generators"]
        self._noise_state[:] = state.get("noise", self._noise_state)  # formats 1 and 2 have none
        self._totals[:], self._reported_updates = state["totals"], int(state["reported_updates"])
        # A state without this entry is of a release in which memory and a rule without a kernel trained on torch.
        if self._may_switch and self._choice.engine is HybridEngine:
            self._keep_to_torch(bool(state.get("stays_on_torch", True)))

    def _keep_to_torch(self, stays: bool) -> None:
        if stays != self._stays_on_torch:
            earlier = Choice(TorchEngine, self.online.device, "as in the release that saved this state")
            self._stays_on_torch = stays
            self._start(earlier if stays else self._choice)


def _encoder_of(buffer: ReplayBuffer, settings: Settings) -> ObservationEncoder:
    """In a buffer that is filled by hand, the stored observations are the network's inputs as they are."""
    distribution = settings.distribution
    if buffer.store.encoder:
        return buffer.store.encoder
    if distribution.kind == "categorical" and None in (distribution.low, distribution.high):
        raise SettingError("Set distribution.low and distribution.high, or pass the collector that plays the episodes.")
    return ObservationEncoder({"type": "numbers", "shape": [buffer.store.features]})


def _require_parts(network: nn.Module, settings: Settings) -> None:
    own = architecture_of(network)
    if (own.recurrent, own.members) != (settings.network.recurrent, settings.network.members):
        raise SettingError(
            "network.recurrent and network.members go with the network that dqn.DQN builds for them. Give them as"
            " settings, a class of your own as network.module, and trained weights with start_from."
        )
