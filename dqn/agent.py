"""Deep Q-learning (Mnih et al., 2015): collect, replay, descend on the TD loss."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any, TypedDict, Unpack, cast

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from dqn.collecting.collector import Collector, Episode
from dqn.collecting.group import Group, InProcess
from dqn.collecting.subprocesses import Subprocesses
from dqn.collecting.vectorized import Vectorized
from dqn.devices import TorchGenerators
from dqn.engines.choice import choose_engine
from dqn.engines.interface import STATISTICS, Engine
from dqn.errors import NonFiniteError, SettingError, check_count
from dqn.migration import STATE_FORMAT, upgraded
from dqn.networks.building import build_network, check_network, require_room
from dqn.networks.heads import Categorical, build_head
from dqn.networks.noisy import noisy_layers, with_noise
from dqn.networks.q_function import QFunction
from dqn.parts import describe_parts
from dqn.policy import Policy
from dqn.policy_file import read_policy
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.rollout import Rollout
from dqn.replay.rows import Rows
from dqn.schedules import Schedule
from dqn.settings import Distribution, Network, Replay, Settings, Target
from dqn.spaces.actions import Grid, allowed_by, describe_actions
from dqn.spaces.observations import Vector, describe_observations, input_shapes
from dqn.weights import Weights

Envs = gym.Env | Sequence[gym.Env] | gym.vector.VectorEnv | Subprocesses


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
    distribution: Distribution | Mapping[str, Any]
    q_lambda: float | None
    epochs: int
    normalize_observations: bool
    reward_clip: float | None
    life_loss_ends: bool


class DQN:
    """Learns Q-values on `env`. `steps` is the length of the whole run, over which the schedules are laid out.

    `env` may be several: a list, a vector environment or `Subprocesses`. `network` is a `Network`, or a torch module of
    your own, which is trained in place. `action_grid` is the number of points on each axis of Box actions. The other
    keywords are the fields of `Settings`.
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
        check_count("seed", seed, least=0, most=2**128)
        described = {} if network is None or isinstance(network, nn.Module) else {"network": network}
        self._settings = settings = Settings.from_keywords({**keywords, **described})
        self._horizon, self._gamma = steps, gamma
        self._recipe = None if isinstance(network, nn.Module) else settings.network
        collector_seed, replay_seed, torch_seeds = np.random.SeedSequence(seed).spawn(3)
        initial_seed, update_seed = torch_seeds.generate_state(2).tolist()

        envs = _group(env)
        self._actions = describe_actions(envs.action_space, action_grid)
        self._build_memory(envs, replay_seed)
        with TorchGenerators(initial_seed, torch.device("cpu")).use():
            self._build_networks(network if isinstance(network, nn.Module) else None, engine, device)
        store = self._rollout or self._replay
        self._collector = Collector(envs, self._actions, self._rows, store, settings, collector_seed)
        self._engine: Engine = self._choice.engine(self._weights, self._head, self._replay, self._rows, settings)
        self._generators = TorchGenerators(update_seed, self._choice.device)
        self._totals, self._reported_updates = np.zeros(len(STATISTICS)), 0

    def _build_memory(self, envs: Group, seed: np.random.SeedSequence) -> None:
        settings, observations = self._settings, describe_observations(envs.observation_space)
        replay = (
            settings.replay if settings.q_lambda is None else replace(settings.replay, capacity=settings.train_every)
        )
        mask, mask_size = envs.probe()[1], 0
        with suppress(ValueError):  # the collector warns of what only has a mask's name
            mask_size = 0 if mask is None else len(allowed_by(self._actions, mask))
        if settings.q_lambda and settings.train_every < 2 * envs.count:
            warnings.warn(
                f"A rollout of train_every={settings.train_every} has one step of most of the {envs.count:,}"
                f" environments, so q_lambda does nothing. Raise it, as to {16 * envs.count}.",
                RuntimeWarning,
                stacklevel=3,
            )
        self._rows = rows = Rows(observations, mask_size, envs.count, replay.capacity, settings.normalize_observations)
        if rows.normalizer and not rows.normalizer.moments.size:
            raise SettingError(
                "normalize_observations scales numbers, and here are only images or categories. Turn it off."
            )
        self._replay = ReplayBuffer(
            rows.width, replay, gamma=self._gamma, n_step=settings.n_step, streams=envs.count, seed=seed
        )
        rows.stored = self._replay._rows
        self._rollout = None if settings.q_lambda is None else Rollout(self._replay, replay.capacity, envs.count)

    def _build_networks(self, module: nn.Module | None, engine: str, device: str | torch.device) -> None:
        settings, atoms = self._settings, self._settings.distribution.size
        inputs, actions = input_shapes(self._rows.observations), self._actions["n"]
        require_room(settings.network, inputs, actions, settings.distribution, settings.batch_size)
        if module is None:
            module = build_network(settings.network, inputs, actions, atoms)
        self._choice = choice = choose_engine(engine, device, module, scalar=settings.distribution.kind == "none")
        check_network(module.to(choice.device), inputs, actions * atoms, choice.device)
        self._weights = Weights(module, separate_target=settings.target.separate)
        self._head = build_head(settings.distribution, choice.device, settings.loss)
        self._noisy = noisy_layers(module, self._weights.target)
        if settings.network.noisy and not self._noisy:
            raise SettingError(
                "network.noisy is on, but network.module has no dqn.NoisyLinear. Add one, or turn it off."
            )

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
        settings, episodes = self._settings, []
        collect, actor, epsilon = self._collector.step, self._engine.actor, settings.epsilon.__call__
        with self._generators.use(), with_noise(self._noisy):
            try:
                for step in range(self.steps + 1, self.steps + steps + 1):
                    if episode := collect(actor, epsilon((step - 1) / self._horizon)):
                        episodes.append(episode)
                    if step % settings.train_every == 0 and step >= settings.learning_starts:
                        self._learn(step)
                self._engine.settle(self._totals)
            except NonFiniteError as error:
                raise NonFiniteError(f"Step {self.steps:,}: {error}") from None
        return episodes

    def _learn(self, step: int) -> None:
        settings = self._settings
        if isinstance(self._head, Categorical):
            self._head.cover(*self._collector.rewards.returns(self._gamma))
        if self._rollout:
            self._rollout.close(self._best_values, settings.q_lambda or 0)
        for _ in range(settings.epochs):
            if self._rollout:
                self._replay._reshuffle()
            if settings.replay.kind == "none":
                count = self._replay.unused // settings.batch_size
            else:
                count = settings.updates if len(self._replay) else 0
            if count:
                self._engine.update(count, lr=self._lr(step - 1), beta=self._beta(step), totals=self._totals)

    def _best_values(self, rows: Vector) -> Vector:
        q = QFunction(self.network, self._head, self._rows.observations)(self._rows.arrays(rows))
        values: Vector = q.max(
            axis=1, initial=-np.inf, where=self._rows.masks(rows) != 0 if self._rows.mask_size else True
        )
        return values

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
        rows, distribution = self._rows, self._head.distribution
        moments = rows.normalizer.moments if rows.normalizer else None
        parts: dict[str, Any] = {"distribution": distribution, "moments": moments, "masked": rows.mask_size > 0}
        return Policy(deepcopy(self.network), rows.observations, self._actions, self._recipe, **parts)

    def start_from(self, path: str | os.PathLike[str]) -> None:
        """Give both networks the weights of a saved policy, with the scales that they rest on. All else stays."""
        try:
            header, tensors = read_policy(path)
        except OSError as error:
            raise SettingError(f"{path} can't be read: {error}.") from error
        if (header.get("observations"), header.get("actions")) != (self._rows.observations, self._actions):
            raise SettingError(f"{path} is for other observations or actions than this environment's.")
        shapes = [{name: each.shape for name, each in state.items()} for state in (tensors, self.network.state_dict())]
        stored, normalizer = Distribution(**header["distribution"]), self._rows.normalizer
        theirs = shapes[0], stored.kind, header["moments"] is None
        if theirs != (shapes[1], self._settings.distribution.kind, normalizer is None):
            raise SettingError(
                f"{path} is of another network than this one: compare network, distribution and normalize_observations."
            )
        asked = self._settings.distribution
        if stored.kind == "categorical" and not (asked.low in (None, stored.low) and asked.high in (None, stored.high)):
            raise SettingError(f"{path} needs distribution.low={stored.low:g} and distribution.high={stored.high:g}.")
        for network in self._weights.online, self._weights.target:
            network.load_state_dict(tensors)
        if normalizer:
            normalizer.load(header["moments"])
        if isinstance(self._head, Categorical):
            self._head.cover(stored.low or 0, stored.high or 0)

    def describe(self) -> dict[str, str]:
        """Which parts are on, and which engine runs and why, in words."""
        engine = f"{self.engine} on {self._choice.device} ({self._choice.reason})"
        words = [f"{len(self._rows.current):,} in parallel"] * (len(self._rows.current) > 1)
        words += [f"{self._actions['n']:,} combined actions"] * ("axes" in self._actions)
        if self._rollout:
            words.append(f"{self._settings.train_every / len(self._rows.current):.3g} steps each in a rollout")
        words += ["masked actions"] * (self._rows.mask_size > 0)
        envs = {"environments": ", ".join(words)} if words else {}
        return {"engine": engine} | envs | describe_parts(self._settings, self.network)

    def state_dict(self) -> dict[str, Any]:
        """All that the run's future depends on, as nested plain values and NumPy arrays. Large arrays are views."""
        return {
            "format": STATE_FORMAT,
            "weights": self._weights.state_dict(),
            "replay": self._replay.state_dict(),
            "rows": self._rows.state_dict(),
            "rollout": self._rollout and self._rollout.state_dict(),
            "returns": self._head.covered if isinstance(self._head, Categorical) else None,
            "collector": self._collector.state_dict(),
            "generators": dict(self._generators.states),
            "totals": self._totals.copy(),
            "reported_updates": self._reported_updates,
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from the state of an agent with the same settings, on either engine."""
        state = upgraded(state, self._rows.mask_size)
        self._weights.load_state_dict(state["weights"])
        self._replay.load_state_dict(state["replay"])
        self._rows.load_state_dict(state["rows"])
        if self._rollout:
            self._rollout.load_state_dict(state["rollout"])
        if isinstance(self._head, Categorical):
            self._head.reset()
            self._head.cover(*state["returns"])
        self._collector.load_state_dict(state["collector"])
        self._generators.states |= state["generators"]
        self._totals[:], self._reported_updates = state["totals"], int(state["reported_updates"])


def _group(env: Envs) -> Group:
    """A plain SyncVectorEnv is only a list. As one, its episodes have seeds of their own and can be resumed."""
    if isinstance(env, Subprocesses):
        return env
    if isinstance(env, gym.vector.VectorEnv):
        return InProcess(env.envs) if type(env) is gym.vector.SyncVectorEnv else Vectorized(env)
    return InProcess(env if isinstance(env, list | tuple) else [cast(gym.Env, env)])
