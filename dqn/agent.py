"""Deep Q-learning (Mnih et al., 2015): act ε-greedily, store the transitions, and descend on the TD loss."""

import os
from collections.abc import Mapping
from copy import deepcopy
from functools import partial
from typing import Any, Unpack

import torch
from torch import nn

from dqn.assembly import assemble
from dqn.collecting.collector import Envs, Episode
from dqn.description import describe_agent
from dqn.errors import NonFiniteError, check_count
from dqn.migration import STATE_FORMAT, upgraded
from dqn.policy import Policy
from dqn.settings import Keywords, Network
from dqn.spaces.actions import Grid
from dqn.warm_start import warm_start


class DQN:
    """Learns Q-values on `env`. `steps` is the length of the whole run, over which the schedules are laid out.

    `env` is one environment or several: a list, a vector environment or `Subprocesses`. `network` is a `Network`, or a
    torch module of your own, which is trained in place. `action_grid` is the number of points on each axis of a Box
    action space. The other keywords are the fields of `Settings`, among them the learning `rule`.
    """

    def __init__(
        self,
        env: Envs,
        *,
        steps: int,
        gamma: float = 0.99,
        seed: int = 0,
        device: str | torch.device = "auto",
        engine: str = "auto",
        network: Network | Mapping[str, Any] | nn.Module | None = None,
        action_grid: Grid = None,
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
        )
        self._defaults: Mapping[str, Any] = {}  # those of an earlier release, once a state of that one is loaded
        self._parts = self._assemble(self._defaults)

    def advance(self, steps: int) -> list[Episode]:
        """Take `steps` more environment steps, learning on the way. Returns the episodes that ended in them."""
        check_count("steps", steps, least=0)
        settings, collector, store, updater, _ = self._parts
        step, last = self.steps, self.steps + steps
        self._ended = episodes = list[Episode]()
        try:
            with updater.learning():
                while step < last:
                    count = min(settings.train_every - step % settings.train_every, last - step)
                    episodes += collector.collect(store, count, q_values=updater.q_values, epsilon=self._epsilon)
                    step += count
                    if step % settings.train_every == 0 and step >= settings.learning_starts:
                        updater.update(lr=self._lr(step - 1), beta=self._beta(step), progress=step / self._horizon)
        except NonFiniteError as error:
            raise NonFiniteError(f"Step {self.steps:,}: {error}") from None
        return episodes

    def salvage(self) -> list[Episode] | None:
        """Take back the step at which an environment failed, and return the episodes that had ended in that `advance`.

        `state_dict` then gives a state from which that step is tried again. After any other error this returns None.
        """
        episodes = self._parts.collector.salvage()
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
        """The number of environment steps taken so far."""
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
        metrics = {"epsilon": self._epsilon(self.steps), "lr": self._lr(self.steps)}
        if self._parts.settings.replay.prioritized:
            metrics["beta"] = self._beta(self.steps)
        return metrics | self._parts.updater.metrics()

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
        _, collector, store, updater, _ = self._parts
        own = {"format": STATE_FORMAT, "defaults": deepcopy(self._defaults), "replay": store.state_dict()}
        return own | collector.state_dict() | updater.state_dict()

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from the state of an agent with the same arguments, on either engine, under the defaults it had."""
        state = upgraded(state, self._parts.collector.encoder.mask_size)
        if state["defaults"] != self._defaults:
            self._parts, self._defaults = self._assemble(state["defaults"]), state["defaults"]
        _, collector, store, updater, _ = self._parts
        updater.load_state_dict(state)
        store.load_state_dict(state["replay"])
        collector.load_state_dict(state, store)
