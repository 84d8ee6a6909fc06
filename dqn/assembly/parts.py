"""What an agent consists of."""

from copy import deepcopy
from typing import NamedTuple

from dqn.acting.async_collector import AsyncCollector
from dqn.acting.collector import Collector
from dqn.acting.external_loop import ExternalLoop
from dqn.devices import TorchGenerators
from dqn.learning.hook import Hook
from dqn.learning.timetable import Timetable
from dqn.learning.updater import Updater
from dqn.logs.source import LogSource
from dqn.networks.structure import Structure, structure_of, without_observing_hooks
from dqn.plugins.plugin import Plugin
from dqn.policies.policy import Policy, policy_class
from dqn.replay.buffer import ReplayBuffer
from dqn.settings import Settings
from dqn.spaces.observations import input_shapes


class Parts(NamedTuple):
    """`built` is the network's structure as `settings.network` built it, if that did."""

    collector: Collector | AsyncCollector | ExternalLoop | LogSource
    buffer: ReplayBuffer
    updater: Updater
    timetable: Timetable
    settings: Settings
    built: Structure | None
    hook: Hook | None
    plugins: list[Plugin]  # the user's parts, but for those that the buffer and the updater hold

    def playing(self) -> Collector | AsyncCollector | LogSource:
        """The source, if the agent draws its steps from it."""
        if isinstance(self.collector, ExternalLoop):
            raise RuntimeError("An agent from from_spaces has no environment to step. Call act and observe.")
        return self.collector

    def told(self) -> ExternalLoop:
        """The source, if the agent is told of its steps."""
        if not isinstance(self.collector, ExternalLoop):
            raise RuntimeError(
                "This agent steps its own environment, with advance. For a loop of your own, build it with"
                " DQN.from_spaces. agent.policy().act gives a greedy action."
            )
        return self.collector

    def learn(self, before: int, step: int) -> None:
        """Make the burst of updates that is due after the steps from `before` to `step`, if one is."""
        if burst := self.timetable.burst(before, step):
            self.updater.update(**burst)
            if self.hook and step == self.timetable.next_stop(before):  # on a log, a call may end within a burst
                self.hook(step)

    def greedy_policy(self) -> Policy:
        """A policy with its own copy of the online network and of the observation statistics."""
        encoder, online = self.collector.encoder, self.updater.online
        module = deepcopy(online.module)
        if self.built is not None and structure_of(module) != self.built:
            with TorchGenerators(0, online.device).use():
                bare = without_observing_hooks(module, online.head, input_shapes(encoder.observations))
            if structure_of(bare) == self.built:
                module = bare
        return policy_class(encoder.observations)(
            module,
            encoder.observations,
            self.collector.actions,
            self.settings.network if structure_of(module) == self.built else None,
            distribution=online.head.distribution,
            normalizer=encoder.normalizer.state_dict() if encoder.normalizer else None,
            value_scale=self.buffer.store.reward_scale.value_scale,
            value_offset=self.buffer.value_offset,
            masked=encoder.mask_size > 0,
            needs_mask=self.collector.has_seen_a_mask,
            threads=self.updater.threads,
            columns=self.collector.dataset.columns if isinstance(self.collector, LogSource) else None,
        )
