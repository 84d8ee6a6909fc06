"""The one object that makes a run's environments. The rest of the application gets this, and not the `env.*` keys."""

import os
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import gymnasium as gym

import dqn
from tdlab.config.schema import GAMES, DataConfig, EnvConfig
from tdlab.envs.episode_ends import EpisodeEnds
from tdlab.envs.making import make_bare_env, make_env
from tdlab.envs.models import open_model, with_one_reward
from tdlab.envs.native import open_native
from tdlab.envs.running_statistics import warn_of_running_statistics
from tdlab.envs.two_players import AgainstOpponent
from tdlab.errors import TdlabError, in_words, needs_extra

if TYPE_CHECKING:
    from tabular import MDP, MOMDP, POMDP

_FREELY_COPIED = ("gymnasium.envs.", "minigrid.", "tdlab.games")


@dataclass(frozen=True)
class EnvFactory:
    """Each call gives a new environment, which the caller closes. It can be pickled for a worker process.

    `resolve_env` gives that of a job.
    """

    config: EnvConfig
    seed: int = 0  # the run's, for a constructor that draws from the global generators
    gamma: float | None = None  # in place of a finite model's own
    source: Callable[..., Any] | None = None  # makes the bare environment, where its id can't
    outermost: Callable[[gym.Env], gym.Env] | None = None  # wraps each one, after all that the config says
    data: DataConfig | None = None  # how to read the log of env=log
    has_opponent: bool = True  # in a game; without one, the agent moves for both players

    def __call__(self) -> gym.Env:
        env = make_env(self.config, self.model, seed=self.seed, source=self.source)
        env = AgainstOpponent(env) if self.config.self_play and self.has_opponent else env
        return self.outermost(env) if self.outermost else env

    def for_both_players(self) -> Self:
        return replace(self, has_opponent=False) if self.config.self_play else self

    def bare(self) -> gym.Env:
        """One with its time limit, before any of the config's wrappers."""
        return make_bare_env(self.config, self.source)

    def with_keys(self, **keys: Any) -> Self:
        config = replace(self.config, **keys)
        return self if config == self.config else replace(self, config=config)

    def name(self, choice: str) -> str:
        """For titles and folders. `choice` is the name of the environment's YAML file."""
        config = self.config
        if config.id and config.id.startswith("tabular:"):
            return choice
        if self.is_game:
            return f"{choice} {config.game}"
        return config.id or (Path(config.path).name if config.path else choice)

    @property
    def is_model(self) -> bool:
        """Whether it is a finite model from a file or `tabular.problems`, and not a Gymnasium environment."""
        return not self.config.id

    @property
    def is_game(self) -> bool:
        return self.config.id in GAMES

    @property
    def is_single(self) -> bool:
        """Whether only one copy can exist, which training and evaluation take in turns."""
        return bool(self.config.single)

    @property
    def count(self) -> int:
        """The copies that training steps together."""
        return self.config.num_envs or 1

    @property
    def action_grid(self) -> Any:
        """The points on each axis of a continuous action, if they were chosen."""
        return self.config.grid.actions

    def written_model(self, *, objectives: bool = False) -> "MDP | POMDP | MOMDP":
        """The finite model as it is written. With `objectives`, a table must have several rewards."""
        return open_model(self.config, self.gamma, self.data, objectives=objectives)

    @cached_property
    def model(self) -> "MDP | POMDP | None":
        """The finite model that its environments sample from, with any objectives weighted into one reward."""
        return with_one_reward(self.written_model(), self.config) if self.is_model else None

    def for_training(self, single: gym.Env, opened: ExitStack, ends: EpisodeEnds, threads: int) -> Any:
        """The native vector form of `single`, workers, a list of environments, or one.

        `opened` closes them, and `ends` is told of their episodes.
        """
        if self.config.ray.workers:
            return self._on_ray(opened, ends)
        native = open_native(self.config, None if self.source else single.unwrapped.spec, single, threads)
        if native:
            from dqn.acting.gymnasium_vector import Reporting  # imports Numba, which other runs needn't wait for

            opened.callback(native.close)
            return Reporting(native, ends.infos.add)
        if self.config.processes:
            try:
                workers = dqn.Subprocesses(self, self.count, min(self.count, self.config.processes))
                opened.enter_context(workers)
            except (dqn.SettingError, dqn.WorkerError) as error:
                raise TdlabError(f"{error} To stay in this process, use env.processes=0.") from error
            workers.on_final_info = ends.infos.add
            return workers
        envs = [opened.enter_context(closing(self())) for _ in range(self.count)]
        if not self.is_model:
            envs = [ends.watch(env) for env in envs]
        return envs if self.count > 1 else envs[0]

    def _on_ray(self, opened: ExitStack, ends: EpisodeEnds) -> "dqn.RayWorkers":
        ray = self.config.ray
        try:
            workers = dqn.RayWorkers(self, ray.workers, address=ray.address, timeout=ray.timeout, cpus=ray.cpus)
        except (dqn.SettingError, dqn.WorkerError) as error:
            raise TdlabError(str(error)) from error
        opened.enter_context(workers).on_final_info = ends.infos.add
        return workers

    def spare_copies(self, env: gym.Env, wanted: int) -> int:
        """How many more like `env` evaluation may make. A user's may be costly, so it gets as many as it trains on."""
        config = self.config
        if self.is_model or self.is_single or config.has_workers or env.render_mode:
            return 0
        is_users = config.wrappers or config.from_python or env.spec is None or not str(config.id).endswith(env.spec.id)
        is_known = type(env.unwrapped).__module__.startswith(_FREELY_COPIED) and not is_users
        return wanted if is_known else min(self.count, wanted)

    def for_rendering(self, mode: str) -> gym.Env:
        """One that renders in this mode. It renders a frame here, so that a missing package shows early."""
        if self.is_model:
            raise TdlabError("A finite model has no frames to show. On a grid, the run's values.png shows the policy.")
        os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
        os.environ.setdefault("SDL_AUDIODRIVER", "dummy")
        if mode != "human":
            os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
        with self() as plain:
            if mode not in plain.metadata.get("render_modes", ()):
                other = " tdlab play --human needs none." * self.config.self_play
                raise TdlabError(f"{self.config.id} can't be shown: its metadata lists no render mode {mode!r}.{other}")
        env = self.with_keys(kwargs=self.config.kwargs | {"render_mode": mode})()
        warn_of_running_statistics(env)
        try:
            env.reset(seed=0)
            env.render()
        except (gym.error.DependencyNotInstalled, ImportError) as error:
            raise needs_extra(f"Showing {self.config.id}", "video") from error
        except Exception as error:
            raise TdlabError(f"{self.config.id} failed to render. {in_words(error)}") from error
        return env
