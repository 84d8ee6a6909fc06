"""Deep Q-learning (Mnih et al., 2015): collect, replay, descend on the TD loss."""

import os
from collections.abc import Mapping
from copy import deepcopy
from typing import Any, TypedDict, Unpack

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from dqn.collector import Collector, Episode
from dqn.devices import TorchGenerators
from dqn.engines.choice import choose_engine
from dqn.engines.interface import STATISTICS, Engine
from dqn.errors import NonFiniteError, SettingError, check_count
from dqn.networks import build_network, check_network, require_room
from dqn.parts import describe_parts
from dqn.policy import Policy, stored_weights
from dqn.replay.buffer import ReplayBuffer
from dqn.schedules import Schedule
from dqn.settings import Network, Replay, Settings, Target
from dqn.weights import Weights

STATE_FORMAT = 1


class Keywords(TypedDict, total=False):
    """The fields of `Settings` but `network`, for type checkers."""

    lr: float
    lr_scale: Schedule | Mapping[str, Any]
    optimizer: str
    adam_epsilon: float
    max_grad_norm: float | None
    loss: str
    double: bool
    n_step: int
    batch_size: int
    learning_starts: int
    train_every: int
    updates: int
    epsilon: Schedule | Mapping[str, Any]
    target: Target | Mapping[str, Any]
    replay: Replay | Mapping[str, Any]


class DQN:
    """Learns Q-values on `env`. `steps` is the length of the whole run, over which the schedules are laid out.

    `network` is a `Network`, or a torch module of your own, which is trained in place. The other keywords are the
    fields of `Settings`.
    """

    def __init__(
        self,
        env: gym.Env,
        *,
        steps: int,
        gamma: float = 0.99,
        seed: int = 0,
        device: str | torch.device = "auto",
        engine: str = "auto",
        network: Network | Mapping[str, Any] | nn.Module | None = None,
        **keywords: Unpack[Keywords],
    ) -> None:
        check_count("steps", steps)
        check_count("seed", seed, least=0, most=2**128)
        described = {} if network is None or isinstance(network, nn.Module) else {"network": network}
        self._settings = settings = Settings.from_keywords({**keywords, **described})
        self._horizon = steps
        collector_seed, replay_seed, torch_seeds = np.random.SeedSequence(seed).spawn(3)
        initial_seed, update_seed = torch_seeds.generate_state(2).tolist()

        self._collector = Collector(env, collector_seed)
        features, actions = self._collector.features, self._collector.actions["n"]
        require_room(settings.network, features, actions, settings.batch_size)
        with TorchGenerators(initial_seed, torch.device("cpu")).use():
            module = network if isinstance(network, nn.Module) else build_network(settings.network, features, actions)
            self._choice = choose_engine(engine, device, module)
            check_network(module.to(self._choice.device), features, actions, self._choice.device)
        self._replay = ReplayBuffer(features, settings.replay, gamma=gamma, n_step=settings.n_step, seed=replay_seed)
        self._weights = Weights(module, separate_target=settings.target.separate)
        self._engine: Engine = self._choice.engine(self._weights, self._replay, settings)
        self._generators = TorchGenerators(update_seed, self._choice.device)
        self._totals, self._reported_updates = np.zeros(len(STATISTICS)), 0

    @property
    def steps(self) -> int:
        """Environment steps taken so far."""
        return self._collector.steps

    @property
    def engine(self) -> str:
        return self._engine.name

    @property
    def network(self) -> nn.Module:
        """The online network itself. Change its parameters in place only: they are views of one flat buffer."""
        return self._weights.online

    def advance(self, steps: int) -> list[Episode]:
        """Take `steps` more steps, learning on the way. Returns the episodes that ended in them."""
        check_count("steps", steps, least=0)
        settings, collector, episodes = self._settings, self._collector, []
        with self._generators.use():
            try:
                for step in range(self.steps + 1, self.steps + steps + 1):
                    if episode := collector.step(self._engine.greedy, self._epsilon(step - 1), self._replay):
                        episodes.append(episode)
                    if step % settings.train_every == 0 and step >= settings.learning_starts:
                        self._learn(step)
            except NonFiniteError as error:
                raise NonFiniteError(f"Step {self.steps:,}: {error}") from None
        return episodes

    def _learn(self, step: int) -> None:
        settings = self._settings
        if settings.replay.kind == "none":
            count = self._replay.unused // settings.batch_size
        else:
            count = settings.updates if len(self._replay) else 0
        if count:
            self._engine.update(count, lr=self._lr(step - 1), beta=self._beta(step), totals=self._totals)

    def _epsilon(self, step: int) -> float:
        return self._settings.epsilon(step / self._horizon)

    def _lr(self, step: int) -> float:
        return self._settings.lr * self._settings.lr_scale(step / self._horizon)

    def _beta(self, step: int) -> float:
        return self._settings.replay.beta(step / self._horizon)

    def metrics(self) -> dict[str, float]:
        """The schedules' values now, and the means over the updates since the last call, if there were any."""
        metrics = {"epsilon": self._epsilon(self.steps), "lr": self._lr(self.steps)}
        if self._settings.replay.prioritized:
            metrics["beta"] = self._beta(self.steps)
        if updates := self._weights.updates - self._reported_updates:
            metrics |= dict(zip(STATISTICS, (self._totals / updates).tolist(), strict=True))
        self._totals[:], self._reported_updates = 0, self._weights.updates
        return metrics

    def policy(self) -> Policy:
        """The greedy policy of this moment. Further training leaves it as it is."""
        collector = self._collector
        return Policy(deepcopy(self.network), collector.observations, collector.actions, self._settings.network)

    def start_from(self, path: str | os.PathLike[str]) -> None:
        """Give the online and the target network the weights of a saved policy. All else stays as it is."""
        tensors = stored_weights(path, self._collector.observations, self._collector.actions)
        shapes = [
            {name: tensor.shape for name, tensor in each.items()} for each in (tensors, self.network.state_dict())
        ]
        if shapes[0] != shapes[1]:
            raise SettingError(f"{path} is of another network than this one: compare their network settings.")
        for network in self._weights.online, self._weights.target:
            network.load_state_dict(tensors)

    def describe(self) -> dict[str, str]:
        """Which parts are on, and which engine runs and why, in words."""
        engine = f"{self.engine} on {self._choice.device} ({self._choice.reason})"
        return {"engine": engine} | describe_parts(self._settings, self.network)

    def state_dict(self) -> dict[str, Any]:
        """All that the run's future depends on, as nested plain values and NumPy arrays. Large arrays are views."""
        return {
            "format": STATE_FORMAT,
            "weights": self._weights.state_dict(),
            "replay": self._replay.state_dict(),
            "collector": self._collector.state_dict(),
            "generators": dict(self._generators.states),
            "totals": self._totals.copy(),
            "reported_updates": self._reported_updates,
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from the state of an agent with the same settings, on either engine."""
        if state.get("format") != STATE_FORMAT:
            raise SettingError(f"This state has format {state.get('format')!r}; this release reads {STATE_FORMAT}.")
        self._weights.load_state_dict(state["weights"])
        self._replay.load_state_dict(state["replay"])
        self._collector.load_state_dict(state["collector"], self._replay)
        self._generators.states |= state["generators"]
        self._totals[:], self._reported_updates = state["totals"], int(state["reported_updates"])
