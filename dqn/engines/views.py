"""A batch as the rows that a rule sees: transitions, each step of some sequences, or each transition for each member.

So every rule works with memory and with an ensemble, and knows of neither.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from dqn.devices import to_device
from dqn.engines.interface import Setup
from dqn.errors import SettingError
from dqn.networks.ensemble import Ensemble
from dqn.networks.q_network import Observation, QNetwork
from dqn.networks.recurrent import RecurrentNetwork
from dqn.replay.batch import Batch
from dqn.replay.bootstrap import bootstrap_weights
from dqn.replay.sequences import SequenceBatch
from dqn.rules import QLambda
from dqn.rules.interface import TensorBatch
from dqn.spaces.observations import Vector
from dqn.targets import of_actions

_SHARE_OF_THE_LARGEST = 0.9  # in a sequence's priority, as in Kapturowski et al. (2019); the rest is the mean's


class Rows(NamedTuple):
    batch: TensorBatch
    online: Any  # a QNetwork that also has `mean_q`
    target: QNetwork
    weight: Tensor
    by_slot: Callable[[Tensor], Tensor] = lambda priority: priority  # from the rows' priorities to the samples'


class _TrainingNetwork(QNetwork):
    """The online network during an update. It sets the module's mode, and keeps the Q-values for the log.

    Dropout and batch statistics apply only to passes that are differentiated, and never to the next observations.
    """

    batch: TensorBatch
    _seen: Tensor | None = None  # the output for the batch's observations
    _seen_size = 1  # its entries for each action

    def _forward(self, observation: Observation, levels: Tensor | None) -> Tensor:
        is_current = observation is self.batch.observation
        if torch.is_grad_enabled() and observation is not self.batch.next_observation:
            self.module.train()
            try:
                output = super()._forward(observation, levels)
            finally:
                self.module.eval()
        else:
            output = super()._forward(observation, levels)
        if is_current:
            self._seen = output.detach()
            self._seen_size = self.head.distribution.size if levels is None else levels.shape[1]
        return output

    def mean_q(self) -> Tensor:
        """The batch's mean Q(s, a). It takes a pass of its own only if the rule made none on `batch.observation`."""
        if self._seen is None:
            with torch.no_grad():
                self(self.batch.observation)
        assert self._seen is not None
        by_action, self._seen = self._seen.reshape(len(self._seen), -1, self._seen_size), None
        if self.batch.action.ndim > 1:  # a value for each entry of a factored action
            return by_action[:, :, 0].gather(1, self.batch.action).mean()
        return self.mean(of_actions(by_action, self.batch.action)).mean()


class _Precomputed(QNetwork):
    """A network that is known only at a batch's observations. `outputs` is told whether the next ones are meant."""

    def __init__(self, network: QNetwork, batch: TensorBatch, outputs: Callable[[bool], Tensor], frozen: bool) -> None:
        vars(self).update(vars(network))
        self._batch, self._outputs, self._frozen = batch, outputs, frozen
        self._known: dict[bool, Tensor] = {}

    def _forward(self, observation: Observation, levels: Tensor | None) -> Tensor:
        if observation is not self._batch.observation and observation is not self._batch.next_observation:
            raise SettingError(
                "With memory or an ensemble, a rule may call a network only on batch.observation and"
                " batch.next_observation themselves."
            )
        is_next = observation is self._batch.next_observation
        if is_next not in self._known or (
            torch.is_grad_enabled() and not (self._frozen or self._known[is_next].requires_grad)
        ):
            with torch.set_grad_enabled(torch.is_grad_enabled() and not self._frozen):
                self._known[is_next] = self._outputs(is_next)
        return self._known[is_next].clone()  # which has no gradient under no_grad, and which the rule may change

    @torch.no_grad()
    def mean_q(self) -> Tensor:
        return of_actions(self(self._batch.observation), self._batch.action).mean()


class Transitions:
    """Each sampled transition is a row."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._encoder, self._device = setup, setup.encoder, setup.weights.flat.device
        online, precision = setup.online, setup.settings.precision
        self._online = _TrainingNetwork(online.module, online.head, online.observations, precision=precision)
        self._all_legal = torch.ones((), dtype=torch.bool, device=self._device)

    def rows(self, batch: Any) -> Rows:
        self._online.batch = tensors = self._tensors(batch)
        return Rows(tensors, self._online, self._setup.target, to_device(batch.weight, self._device))

    def _tensors(self, batch: Batch) -> TensorBatch:
        factored = self._encoder.entries_size > 0
        return TensorBatch(
            self._observation(batch.observation),
            to_device(
                self._encoder.entries(batch.observation).astype(np.int64) if factored else batch.action, self._device
            ),
            to_device(batch.reward * self._setup.reward_factor, self._device),
            to_device(batch.discount, self._device),
            # QLambda never reads them, and decoding images is costly.
            () if type(self._setup.rule) is QLambda else self._observation(batch.next_observation),
            self._legal(batch.observation),
            self._legal(batch.next_observation),
        )

    def _observation(self, rows: Vector) -> Observation:
        return self._setup.target.to_observation(self._encoder.arrays(rows))

    def _legal(self, rows: Vector) -> Tensor:
        if self._encoder.mask_size:
            return to_device(self._encoder.masks(rows) != 0, self._device)
        return self._all_legal.expand(len(rows), self._setup.actions)

    def _for_the_rule(self, make: Callable[[], Observation]) -> Observation:
        """A built-in rule only passes an observation on to a network, so a token of its own will do."""
        return make() if self._setup.settings.has_own_rule else torch.empty(0)

    def _with_networks(
        self, batch: TensorBatch, outputs: Callable[[QNetwork], Callable[[bool], Tensor]], *rest: Any
    ) -> Rows:
        online, target = self._setup.online, self._setup.target
        return Rows(
            batch,
            _Precomputed(online, batch, outputs(online), False),
            _Precomputed(target, batch, outputs(target), True),
            *rest,
        )


def _parts(observation: Observation) -> tuple[Tensor, ...]:
    return (observation,) if isinstance(observation, Tensor) else observation


class ForEachMember(Transitions):
    """Each transition is a row for each member, with the weight 0 where that member's bootstrap sample lacks it."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._members, self._kept = setup.settings.network.members, bootstrap_weights(setup.settings)

    def rows(self, batch: Batch) -> Rows:
        single, members = self._tensors(batch), self._members

        def repeated(tensor: Tensor) -> Tensor:
            return tensor.expand(members, *tensor.shape).flatten(0, 1)

        def observations(given: Observation) -> Observation:
            return self._for_the_rule(
                lambda: repeated(given) if isinstance(given, Tensor) else tuple(map(repeated, given))
            )

        def outputs(network: QNetwork) -> Callable[[bool], Tensor]:
            module, sides = cast(Ensemble, network.module), (single.observation, single.next_observation)
            return lambda is_next: module.members(*_parts(sides[is_next])).flatten(0, 1)

        fields = single._asdict().items()
        tensors = TensorBatch._make(
            observations(each) if "observation" in name else repeated(each) for name, each in fields
        )
        weight = to_device((self._kept[batch.slot % len(self._kept)].T * batch.weight).ravel(), self._device)
        return self._with_networks(
            tensors, outputs, weight, lambda priority: priority.abs().view(members, -1).mean(dim=0)
        )


class StepsOfSequences(Transitions):
    """Each step of a sequence that is learned from is a row. Padding is none."""

    def rows(self, batch: SequenceBatch) -> Rows:
        burn_in, size, device = self._setup.settings.replay.burn_in, len(batch.slot), self._device
        sequence, position = np.nonzero(batch.steps["end"])
        steps = batch.steps[sequence, position]
        end, sides = int(steps["end"].max()), (position, steps["end"])
        last_actions = self._last_actions(batch)
        inputs = self._by_step(batch.observation[:, burn_in : end + 1])
        warming = np.flatnonzero(batch.has_burn_in) if burn_in else np.zeros(0, int)
        earlier = self._by_step(batch.observation[warming, :burn_in]) if len(warming) else ()
        places = [to_device((side - burn_in) * size + sequence, device) for side in sides]

        def outputs(network: QNetwork) -> Callable[[bool], Tensor]:
            module, unrolled = cast(RecurrentNetwork, network.module), list[Tensor]()

            def at(is_next: bool) -> Tensor:
                if not unrolled:
                    state = torch.tensor(batch.state[:, module.actions :], device=device)
                    if len(warming):
                        with torch.no_grad():
                            state[warming] = module.unroll(earlier, last_actions[:burn_in, warming], state[warming])[2]
                    # One pass serves both sides, so the online network's keeps its graph even for the next one.
                    with torch.set_grad_enabled(network is self._setup.online):
                        module.train(network is self._setup.online)  # cuDNN differentiates only in this mode
                        unrolled.append(
                            module.outputs(*module.unroll(inputs, last_actions[burn_in : end + 1], state)[:2])
                        )
                        module.eval()
                return unrolled[0].index_select(0, places[is_next])

            return at

        start, following = (batch.observation[sequence, side] for side in sides)
        tensors = TensorBatch(
            self._for_the_rule(lambda: self._observation(start)),
            to_device(np.ascontiguousarray(steps["action"]), device),
            to_device(steps["reward"] * self._setup.reward_factor, device),
            to_device(np.ascontiguousarray(steps["discount"]), device),
            self._for_the_rule(lambda: self._observation(following)),
            self._legal(start),
            self._legal(following),
        )
        index, weight = to_device(sequence, device), to_device(batch.weight[sequence, position], device)
        return self._with_networks(tensors, outputs, weight, lambda priority: _of_sequences(priority, index, size))

    def _by_step(self, observations: NDArray) -> tuple[Tensor, ...]:
        return _parts(self._observation(observations.swapaxes(0, 1).reshape(-1, observations.shape[2])))

    def _last_actions(self, batch: SequenceBatch) -> Tensor:
        """One-hot, of shape (positions + 1, batch, actions). The stored state has the one before the first step."""
        actions, burn_in = self._setup.actions, self._setup.settings.replay.burn_in
        taken = functional.one_hot(to_device(np.ascontiguousarray(batch.steps["action"].T), self._device), actions)
        before = to_device(np.ascontiguousarray(batch.state[:, :actions]), self._device)
        last = torch.cat([before[None], taken.float()])
        last[burn_in] = torch.where(to_device(batch.has_burn_in, self._device)[:, None], last[burn_in], before)
        return last


def _of_sequences(priority: Tensor, sequence: Tensor, size: int) -> Tensor:
    errors = priority.abs().float()
    largest, mean = (
        errors.new_zeros(size).scatter_reduce(0, sequence, errors, how, include_self=False) for how in ("amax", "mean")
    )
    return torch.lerp(mean, largest, _SHARE_OF_THE_LARGEST)


def view_for(setup: Setup) -> Transitions:
    network, module = setup.settings.network, setup.online.module
    if (network.recurrent and not isinstance(module, RecurrentNetwork)) or (
        network.members > 1 and not isinstance(module, Ensemble)
    ):
        raise SettingError("network.recurrent and network.members need the network that dqn.DQN builds for them.")
    return (StepsOfSequences if network.recurrent else ForEachMember if network.members > 1 else Transitions)(setup)
