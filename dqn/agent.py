"""Deep Q-learning (Mnih et al., 2015): act ε-greedily, store the transitions, and descend on the TD loss."""

import os
import warnings
from collections.abc import Mapping
from copy import deepcopy
from functools import partial
from typing import Any, Self, Unpack

import gymnasium as gym
import torch
from torch import nn

from dqn.acting.collector import Collector, Envs
from dqn.acting.external_loop import EnvSpaces, ExternalLoop
from dqn.acting.recorder import Episode
from dqn.assembly.description import describe_agent
from dqn.assembly.migration import STATE_FORMAT, upgraded
from dqn.assembly.parts import assemble
from dqn.assembly.warm_start import warm_start
from dqn.errors import NonFiniteError, SettingError, check_count
from dqn.logs.dataset import Dataset
from dqn.logs.source import LogSource
from dqn.policies.policy import Policy
from dqn.settings import Keywords, Network
from dqn.spaces.actions import Grid

_OFFLINE_BURST = 32  # updates
_PAST_THE_END = (
    "The agent has gone past its steps={:,}, where its learning rate has reached 0, so it learns no more."
    " To learn without end, give lr_scale=dqn.Schedule(1, 0.1) or the like."
)


class DQN:
    """Learns Q-values on `env`. `steps` is the length of the whole run, over which the schedules are laid out.

    `env` is one environment or several: a list, a vector environment or `Subprocesses`. `network` is a `Network`, or a
    torch module of your own, which is trained in place. `action_grid` is the number of points on each axis of a Box
    action space. During a call, torch and BLAS have `threads` threads, and None leaves them as they are. The other
    keywords are the fields of `Settings`, among them the learning `rule`. `tdlab.train` passes a log as `env`, with
    `offline`, or as `demonstrations`.
    """

    def __init__(
        self,
        env: Envs | EnvSpaces | Dataset,
        *,
        steps: int,
        gamma: float = 0.99,
        seed: int = 0,
        device: str | torch.device = "auto",
        engine: str = "auto",
        network: Network | Mapping[str, Any] | nn.Module | None = None,
        action_grid: Grid = None,
        threads: int | None = 1,
        demonstrations: Dataset | None = None,
        **keywords: Unpack[Keywords],
    ) -> None:
        check_count("steps", steps)
        self._horizon = steps
        self._ended: list[Episode] = []  # in the latest call of `advance`
        self._assemble = partial(
            assemble,
            env,
            keywords,
            network=network,
            gamma=gamma,
            seed=seed,
            device=device,
            engine=engine,
            action_grid=action_grid,
            threads=threads,
            demonstrations=demonstrations,
        )
        self._defaults: Mapping[str, Any] = {}  # those of an earlier release, once a state of that one is loaded
        self._parts = self._assemble(self._defaults)

    @classmethod
    def from_spaces(
        cls, observation_space: gym.Space, action_space: gym.Space, *, streams: int = 1, masks: bool = True, **rest: Any
    ) -> Self:
        """An agent with no environment, for a loop of your own that calls `act` and `observe` in turns.

        `streams` is the number of episodes that go on side by side. `masks=False` saves the memory of storing action
        masks. The other arguments are those of `DQN`, and `steps` is required.
        """
        return cls(EnvSpaces(observation_space, action_space, streams, masks), **rest)

    def advance(self, steps: int) -> list[Episode]:
        """Take `steps` more environment steps, learning on the way. Returns the episodes that ended in them."""
        check_count("steps", steps, least=0)
        if isinstance(self._parts.collector, LogSource):
            self._learn_from_the_log(self.steps + steps)
            return []
        (settings, _, store, updater, *_), collector = self._parts, self._collector()
        last = self.steps + steps
        self._ended = episodes = list[Episode]()
        try:
            with updater.learning():
                while collector.steps < last:
                    count = min(settings.train_every - collector.steps % settings.train_every, last - collector.steps)
                    episodes += collector.collect(store, count, q_values=updater.q_values, epsilon=self._epsilon)
                    self._learn_if_due(collector.steps)
        except NonFiniteError as error:
            raise NonFiniteError(f"Step {self.steps:,}: {error}") from None
        return episodes

    def _learn_from_the_log(self, last: int) -> None:
        """A step is an update. The schedules move on after each whole burst, wherever a call ends."""
        _, source, _, updater, *_ = self._parts
        with updater.learning():
            while source.steps < last:
                first = source.steps - source.steps % _OFFLINE_BURST
                count = min(first + _OFFLINE_BURST, last) - source.steps
                updater.update(lr=self._lr(first), beta=self._beta(first), progress=first / self._horizon, count=count)
                source.steps += count

    def _learn_if_due(self, step: int) -> None:
        settings = self._parts.settings
        if step % settings.train_every == 0 and step >= settings.learning_starts:
            self._parts.updater.update(lr=self._lr(step - 1), beta=self._beta(step), progress=step / self._horizon)

    def act(self, observation: Any, *, mask: Any = None, stream: int = 0) -> Any:
        """An ε-greedy action, among those where `mask` is nonzero. Tell `observe` what it led to."""
        relay, updater = self._relay(), self._parts.updater
        with updater.exploring():
            return relay.act(observation, mask, stream, updater.q_values, self._epsilon(relay.steps))

    def observe(
        self,
        observation: Any,
        action: Any,
        reward: float,
        next_observation: Any,
        terminated: bool,
        truncated: bool,
        *,
        next_mask: Any = None,
        stream: int = 0,
    ) -> Episode | None:
        """Store the step that followed `act`, and learn when it is time. Returns the episode if it ends here.

        `action` is the one that was really taken, which may differ from what `act` chose.
        """
        relay, step = self._relay(), (observation, action, reward, next_observation, terminated, truncated)
        episode = relay.observe(self._parts.store, stream, step, next_mask)
        self._learn_if_due(relay.steps)
        if relay.steps == self._horizon + 1 and self._lr(relay.steps) == 0:
            warnings.warn(_PAST_THE_END.format(self._horizon), RuntimeWarning, stacklevel=2)
        return episode

    def abandon_episode(self, *, stream: int = 0) -> None:
        """Give up an episode that `observe` can't finish, so that the next `act` begins a new one."""
        self._relay().abandon_episode(self._parts.store, stream)

    def _collector(self) -> Collector:
        if not isinstance(self._parts.collector, Collector):
            raise RuntimeError("An agent from from_spaces has no environment to step. Call act and observe.")
        return self._parts.collector

    def _relay(self) -> ExternalLoop:
        if not isinstance(self._parts.collector, ExternalLoop):
            raise RuntimeError(
                "This agent steps its own environment, with advance. For a loop of your own, build it with"
                " DQN.from_spaces. agent.policy().act gives a greedy action."
            )
        return self._parts.collector

    def salvage(self) -> list[Episode] | None:
        """Take back the step at which an environment failed, and return the episodes that had ended in that `advance`.

        `state_dict` then gives a state from which that step is tried again. After any other error this returns None.
        """
        episodes = None if self._parts.settings.offline else self._collector().salvage()
        if episodes is None:
            return None
        with self._parts.updater.learning():  # leaving it adds up the metrics, which the error had cut short
            return self._ended + episodes

    def _epsilon(self, step: int) -> float:
        return self._parts.settings.epsilon(step / self._horizon)

    def _lr(self, step: int) -> float:
        return self._parts.settings.lr * self._parts.settings.lr_scale(step / self._horizon)

    def _beta(self, step: int) -> float:
        return self._parts.settings.replay.beta(step / self._horizon)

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
        metrics = {} if self._parts.settings.offline else {"epsilon": self._epsilon(self.steps)}
        metrics["lr"] = self._lr(self.steps)
        if self._parts.settings.replay.prioritized:
            metrics["beta"] = self._beta(self.steps)
        metrics |= self._parts.updater.metrics()
        if "q_mean" in metrics:
            metrics["q_mean"] += self._parts.value_offset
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
        _, collector, store, updater, *_ = self._parts
        own = {"format": STATE_FORMAT, "defaults": deepcopy(self._defaults), "replay": store.state_dict()}
        return own | collector.state_dict() | updater.state_dict()

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from the state of an agent with the same arguments, on either engine, under the defaults it had."""
        state = upgraded(state, self._parts.collector.encoder.mask_size)
        if ("playing" in state["collector"]) != isinstance(self._parts.collector, Collector):
            raise SettingError("States don't pass between DQN(env) and DQN.from_spaces. Use start_from with a policy.")
        if state["defaults"] != self._defaults:
            self._parts, self._defaults = self._assemble(state["defaults"]), state["defaults"]
        _, collector, store, updater, *_ = self._parts
        updater.load_state_dict(state)
        store.load_state_dict(state["replay"])
        collector.load_state_dict(state, store)
