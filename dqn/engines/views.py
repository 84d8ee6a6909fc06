"""A batch as the rows that a rule sees: one for each transition, each member, and each entry of the action.

In every row there is one network, one action and its atoms. So each rule, a user's too, works with memory, an ensemble
and factored actions, and knows of none of them.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn

from dqn.devices import to_device
from dqn.engines.interface import Margin, Setup
from dqn.errors import SettingError
from dqn.losses import margin_loss
from dqn.networks.module import QModule
from dqn.networks.q_network import Observation, QNetwork, parts_of
from dqn.replay.batch import Batch
from dqn.replay.n_step import START
from dqn.replay.sampler import bootstrap_weights
from dqn.replay.sequences import Unroll
from dqn.replay.store import NO_ADVICE
from dqn.rules import QLambda
from dqn.rules.interface import TensorBatch
from dqn.spaces.factored import padded_places
from dqn.spaces.observations import Vector
from dqn.targets import greedy_choice, of_actions

Outputs = Callable[[Observation, Tensor | None], Tensor]
"""From a batch of observations and any quantile levels to a network's output."""
AtSide = Callable[[bool, Tensor | None], Tensor]
"""A network's output for a batch's observations or, if told so, for its next ones."""


class RuleNetwork(QNetwork):
    """A network whose outputs come from a function. It keeps those for the batch's observations, for the log.

    `touched` is called whenever the module is asked for, and by default is that of `network`.
    """

    _touched: Callable[[], None] | None = None

    def __init__(
        self, network: QNetwork, batch: TensorBatch, outputs: Outputs, touched: Callable[[], None] | None = None
    ) -> None:
        vars(self).update(vars(network))
        self._batch, self._outputs, self._touched = batch, outputs, touched or self._touched
        self._seen: tuple[Tensor, int] | None = None  # an output, and its entries for each action

    @property
    def module(self) -> nn.Module:  # type: ignore[override]
        if self._touched:
            self._touched()
        return cast(nn.Module, vars(self)["module"])

    def __call__(self, observation: Observation) -> Tensor:
        return self.head.q_values(self._forward(observation, None))

    def _forward(self, observation: Observation, levels: Tensor | None) -> Tensor:
        output = self._outputs(observation, levels)
        if observation is self._batch.observation:
            self._seen = output.detach(), self.head.distribution.size if levels is None else levels.shape[1]
        return output

    def seen(self) -> tuple[Tensor, int]:
        """The output for `batch.observation`, and its size for each action. If the rule made no pass, this does."""
        if self._seen is None:
            with torch.no_grad():
                self(self._batch.observation)
        return cast(tuple[Tensor, int], self._seen)

    def mean_q(self) -> Tensor:
        """The batch's mean Q(s, a)."""
        output, size = self.seen()
        return self.mean(of_actions(output.reshape(len(output), -1, size), self._batch.action)).mean()


StandIn = Callable[[TensorBatch, QNetwork, QNetwork], tuple[RuleNetwork, RuleNetwork]]
"""From a batch and the two networks to those that a rule is to call in their place."""


class Rows(NamedTuple):
    """The rows of a transition lie one batch apart."""

    batch: TensorBatch
    online: RuleNetwork
    target: QNetwork
    weight: Tensor


class View:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._encoder, self._device = setup, setup.encoder, setup.weights.flat.device
        online, self._own = setup.online, setup.online.architecture
        self._online = QNetwork(online.module, online.head, online.observations, precision=setup.settings.precision)
        self._all_legal = torch.ones((), dtype=torch.bool, device=self._device)
        self._kept = bootstrap_weights(self._own.members, setup.settings.replay.share)
        actions = setup.buffer.store.actions
        self._places = (
            [to_device(each, self._device) for each in padded_places(actions)] if "factored" in actions else []
        )

    def rows(self, batch: Batch, unroll: Unroll | None = None, stand_in: StandIn | None = None) -> Rows:
        is_read = unroll is None or bool(self._own.priors or self._own.rows) or self._setup.settings.has_own_rule
        tensors, target = self._tensors(batch, self._observation if is_read else _token), self._setup.target
        if unroll is None and self._own.members == 1:
            online = RuleNetwork(self._online, tensors, partial(self._differentiated, tensors, self._online._forward))
            rows = Rows(tensors, online, target, to_device(batch.weight, self._device))
        else:
            passes = (self._member_outputs(each, tensors, unroll) for each in (self._online, target))
            repeated, weight = tensors, batch.weight
            if self._own.members > 1:  # a weight is 0 if a member's sample lacks the step
                repeated = self._repeated(tensors, self._own.members)
                weight = (self._kept[batch.slot % len(self._kept)].T * weight).ravel()
            rows = _known_at(repeated, (self._online, target), to_device(weight, self._device), *passes)
        if stand_in:
            rows = Rows(rows.batch, *stand_in(*rows[:3]), rows.weight)
        return self._by_entry(rows) if self._places else rows

    def margin_losses(self, margin: Margin, batch: Batch, rows: Rows) -> Tensor:
        """One for each row, with its weight. It is 0 where the guide gave no advice."""
        starts = self._setup.buffer.transitions().outcomes["rows"][batch.slot, START]
        advice = to_device(margin.advice[starts].astype(np.int64), self._device)
        firsts = self._places[0][:, 0] if self._places else 0
        advised, is_given = (
            each.T[:, None].expand(-1, self._own.members, -1).flatten()
            for each in ((advice - 1 - firsts).clamp(min=0), advice != NO_ADVICE)
        )
        weight, size = margin.sizes.tolist()
        losses = margin_loss(rows.online(rows.batch.observation), advised, margin=size, legal=rows.batch.legal)
        return cast(Tensor, weight * is_given * losses)

    def _tensors(self, batch: Batch, observation: Callable[[Vector], Observation]) -> TensorBatch:
        return TensorBatch(
            observation(batch.observation),
            to_device(batch.action, self._device),
            to_device(batch.reward * self._setup.buffer.store.reward_scale.factor, self._device),
            to_device(batch.discount, self._device),
            # QLambda never reads them, and decoding images is costly.
            () if type(self._setup.rule) is QLambda else observation(batch.next_observation),
            self._legal(batch.observation),
            self._legal(batch.next_observation),
        )

    def _observation(self, rows: Vector) -> Observation:
        return self._online.to_observation(self._encoder.arrays(rows))

    def _legal(self, rows: Vector) -> Tensor:
        if self._encoder.mask_size:
            return to_device(self._encoder.masks(rows) != 0, self._device)
        return self._all_legal.expand(len(rows), self._setup.actions)

    def _differentiated(
        self, batch: TensorBatch, outputs: Outputs, observation: Observation, levels: Tensor | None
    ) -> Tensor:
        """Dropout and batch statistics apply only to passes with a gradient, and never to the next observations."""
        if not torch.is_grad_enabled() or observation is batch.next_observation:
            return outputs(observation, levels)
        _set_training(self._online.module, True)
        try:
            return outputs(observation, levels)
        finally:
            _set_training(self._online.module, False)

    def _member_outputs(self, network: QNetwork, batch: TensorBatch, unroll: Unroll | None) -> AtSide:
        """Of shape (members × batch, …). With memory, the features come from one pass over the sequences."""
        module, sides = cast(QModule, network.module), (batch.observation, batch.next_observation)
        remembered = unroll and self._remembered(network, unroll)

        def outputs(observation: Observation, levels: Tensor | None) -> Tensor:
            inputs = parts_of(observation)
            features = remembered(observation is sides[1]) if remembered else network.compute(module.encode, inputs)
            return network.compute(module.outputs, features, inputs, network.head.levels(levels))

        is_training = network is self._online and not remembered  # one pass also serves the next observations
        run = partial(self._differentiated, batch, outputs) if is_training else outputs
        return lambda is_next, levels: run(sides[is_next], levels)

    def _remembered(self, network: QNetwork, unroll: Unroll) -> Callable[[bool], Tensor]:
        """The features at the start or the end of each row's return. No gradient passes through the burn-in."""
        module, burn_in, found = cast(QModule, network.module), unroll.burn_in, list[Tensor]()
        last_actions = to_device(unroll.last_actions, self._device)

        def run(times: slice, state: Tensor) -> tuple[Tensor, Tensor]:
            rows = unroll.observations[times]
            encoded = network.compute(module.encode, parts_of(self._observation(rows.reshape(-1, rows.shape[2]))))
            return module.remember(encoded, last_actions[times], state)

        def at(is_next: bool) -> Tensor:
            if not found:
                state = to_device(np.ascontiguousarray(unroll.states), self._device)
                if burn_in and unroll.has_burn_in.any():
                    with torch.no_grad():
                        warm = run(slice(burn_in), state)[1]
                    state = torch.where(to_device(unroll.has_burn_in, self._device)[:, None], warm, state)
                # One pass serves both sides, so the online network's keeps its graph even for the next one.
                with torch.set_grad_enabled(network is self._online):
                    found.append(run(slice(burn_in, None), state)[0])
            return found[0].index_select(0, to_device(unroll.rows_at("end" if is_next else "start"), self._device))

        return at

    def _repeated(self, batch: TensorBatch, copies: int) -> TensorBatch:
        def repeated(tensor: Tensor) -> Tensor:
            return tensor.expand(copies, *tensor.shape).flatten(0, 1)

        def observations(given: Observation) -> Observation:
            if not self._setup.settings.has_own_rule:
                return _token(given)
            return repeated(given) if isinstance(given, Tensor) else tuple(map(repeated, given))

        fields = batch._asdict().items()
        return TensorBatch._make(
            observations(each) if "observation" in name else repeated(each) for name, each in fields
        )

    def _by_entry(self, rows: Rows) -> Rows:
        """Q(s, a) is the mean of Q_j(s, a_j) over the entries j, and each is chosen alone (Seyde et al., 2023).

        An entry's row has that entry's values as its actions. What the other entries add to Q, now and after the step,
        goes into its reward. Its TD error is then that of the whole action.
        """
        (places, is_own), whole, entries = self._places, rows.batch, len(self._places[0])
        sides, count = (whole.observation, whole.next_observation), len(rows.weight)

        def split(by_value: Tensor) -> Tensor:
            return by_value[:, places].transpose(0, 1).flatten(0, 1)

        def outputs(network: QNetwork, is_next: bool, levels: Tensor | None) -> Tensor:
            if levels is None or len(levels) == 1:
                return split(network.distribution(sides[is_next], levels)).flatten(1)
            joined = levels.unflatten(0, (entries, count)).transpose(0, 1).flatten(1)  # each entry has its own
            output = network.distribution(sides[is_next], joined).unflatten(2, (entries, -1))
            own: Tensor = output[:, places, torch.arange(entries, device=self._device)[:, None]]
            return own.transpose(0, 1).flatten(0, 1).flatten(1)

        padding = is_own.repeat_interleave(count, dim=0)
        batch = self._repeated(whole, entries)._replace(
            action=(whole.action - places[:, 0]).T.flatten(),
            legal=split(whole.legal) & padding,
            next_legal=split(whole.next_legal) & padding,
        )
        parts = _known_at(
            batch, rows[1:3], rows.weight.repeat(entries), *(partial(outputs, each) for each in rows[1:3])
        )

        def of_the_others(q: Tensor, action: Tensor) -> Tensor:
            own = of_actions(q.detach(), action).view(entries, count)
            return (own.mean(dim=0) - own).flatten()

        reward = batch.reward - of_the_others(parts.online(batch.observation), batch.action)
        if type(self._setup.rule) is not QLambda:
            with torch.no_grad():
                next_q = parts.target(batch.next_observation)
                choosing = (
                    parts.online(batch.next_observation) if getattr(self._setup.rule, "double", False) else next_q
                )
                reward += batch.discount * of_the_others(next_q, greedy_choice(choosing, batch.next_legal))
        return parts._replace(batch=batch._replace(reward=reward))


def _known_at(
    batch: TensorBatch, networks: tuple[QNetwork, QNetwork], weight: Tensor, online: AtSide, target: AtSide
) -> Rows:
    learning = RuleNetwork(networks[0], batch, _cached(batch, online, frozen=False))
    return Rows(batch, learning, RuleNetwork(networks[1], batch, _cached(batch, target, frozen=True)), weight)


def _set_training(module: nn.Module, mode: bool) -> None:
    """As `module.train(mode)`, which would take a twentieth of a small network's update."""
    if type(module).train is not nn.Module.train or "training" not in vars(module):
        module.train(mode)
        return
    vars(module)["training"] = mode
    for child in module._modules.values():
        if child is not None:
            _set_training(child, mode)


def _token(_: object) -> Observation:
    """A built-in rule only passes an observation on to a network, so where that doesn't read it, this will do."""
    return torch.empty(0)


def _cached(batch: TensorBatch, outputs: AtSide, *, frozen: bool) -> Outputs:
    """Without levels, one pass for each side serves every call, unless it lacks a gradient that is now wanted."""
    known: dict[bool, Tensor] = {}

    def at(observation: Observation, levels: Tensor | None) -> Tensor:
        if observation is not batch.observation and observation is not batch.next_observation:
            raise SettingError(
                "With memory, an ensemble or factored actions, a rule may call a network only on batch.observation and"
                " batch.next_observation themselves."
            )
        is_next = observation is batch.next_observation
        if levels is not None:
            return outputs(is_next, levels)
        if is_next not in known or (torch.is_grad_enabled() and not frozen and not known[is_next].requires_grad):
            known[is_next] = outputs(is_next, None)
        return known[is_next].clone()  # which has no gradient under no_grad, and which the rule may change

    return at
