"""All that an agent offers beside its loop: what it has learned, in numbers and words, and saving and restoring it."""

import os
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

from torch import nn

from dqn.acting.async_collector import AsyncCollector
from dqn.acting.collector import Collector
from dqn.assembly.description import describe_agent
from dqn.assembly.migration import STATE_FORMAT, upgraded
from dqn.assembly.parts import Parts
from dqn.assembly.warm_start import warm_start
from dqn.errors import SettingError
from dqn.policies.policy import Policy


class AgentState:
    """`assemble` builds the parts under some defaults. Those are an earlier release's once its state is loaded."""

    def __init__(self, assemble: Callable[[Mapping[str, Any]], Parts]) -> None:
        self._assemble, self._defaults = assemble, dict[str, Any]()
        self._parts = assemble(self._defaults)

    @property
    def steps(self) -> int:
        """The number of environment steps taken so far, or on a log the number of updates."""
        return self._parts.collector.steps

    @property
    def engine(self) -> str:
        """The name of the engine that makes the updates: "fused" or "torch"."""
        return self._parts.updater.engine

    @property
    def network(self) -> nn.Module:
        """The online network itself. Change its parameters in place only: they are views of one flat buffer."""
        return self._parts.updater.online.module

    def metrics(self) -> dict[str, float]:
        """The current values of the schedules, and the means over the updates since the last call, if any."""
        metrics = self._parts.timetable.values(self.steps) | self._parts.updater.metrics()
        for plugin in self._parts.plugins:
            metrics |= plugin.metrics()
        if isinstance(self._parts.collector, AsyncCollector):
            metrics["lost_episodes"] = self._parts.collector.lost_episodes
        if "q_mean" in metrics:
            metrics["q_mean"] += self._parts.buffer.value_offset
        return metrics

    def policy(self) -> Policy:
        """The greedy policy of the current network. Further training leaves it as it is."""
        return self._parts.greedy_policy()

    def start_from(self, path: str | os.PathLike[str]) -> None:
        """Give both networks the weights of a saved policy, with the scales and atoms that they rest on."""
        warm_start(self._parts, path)

    def describe(self) -> dict[str, str]:
        """Which parts are in use, and which engine runs and why, in words."""
        return describe_agent(self._parts)

    def state_dict(self) -> dict[str, Any]:
        """All that the run's future depends on, as nested plain values and NumPy arrays. Large arrays are views."""
        collector, buffer, updater, *_ = self._parts
        own = {"format": STATE_FORMAT, "defaults": deepcopy(self._defaults), "replay": buffer.state_dict()}
        own |= {plugin.role.key: plugin.state.packed() for plugin in self._parts.plugins}
        return own | collector.state_dict() | updater.state_dict()

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from the state of an agent with the same arguments, on either engine, under the defaults it had."""
        state = upgraded(state, self._parts.collector.encoder.mask_size)
        if ("lost_episodes" in state["collector"]) != isinstance(self._parts.collector, AsyncCollector):
            raise SettingError("States don't pass between RayWorkers and other sources. Use start_from with a policy.")
        if ("playing" in state["collector"]) != isinstance(self._parts.collector, Collector):
            raise SettingError("States don't pass between DQN(env) and DQN.from_spaces. Use start_from with a policy.")
        if state["defaults"] != self._defaults:
            self._parts, self._defaults = self._assemble(state["defaults"]), state["defaults"]
        collector, buffer, updater, *_ = self._parts
        updater.load_state_dict(state)
        buffer.load_state_dict(state["replay"])
        collector.load_state_dict(state, buffer)
        for plugin in self._parts.plugins:
            plugin.state.restore(state[plugin.role.key], updater.online.device)
