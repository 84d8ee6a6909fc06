"""Atari and MinAtar. Their rewards are the game's own score."""

import atexit
import gc
import importlib.util
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from dqn.errors import SettingError, check_number
from tdlab.errors import TdlabError, did_you_mean, needs_extra

_STACK = 4  # Atari frames in an observation
_MINATAR_GAMES = ("asterix", "breakout", "freeway", "seaquest", "space_invaders")
_MINATAR_COLOURS = np.array([list(bytes.fromhex(colour)) for colour in (
    "101018", "4e9fe5", "f2f2f2", "7a7a85", "e8743b", "e5484d", "46a758", "f5d90a", "12a594", "8e4ec6", "e93d82"
)], np.uint8)  # fmt: skip
_MINATAR_CELL = 32  # pixels, when it is shown


def _checked(game: object, known: Sequence[str], sticky: float) -> str:
    """The game's name as its package spells it. Case and underscores don't matter: SpaceInvaders is space_invaders."""
    try:
        check_number("env.kwargs.sticky", sticky, most=1)
    except SettingError as error:
        raise TdlabError(str(error)) from error
    for name in known:
        if name.replace("_", "") == str(game).lower().replace("_", ""):
            return name
    titles = [name.title().replace("_", "") for name in known]
    raise TdlabError(f"Unknown env.game {game!r}.{did_you_mean(str(game), titles)} They are {', '.join(titles)}.")


def _atari_ids() -> dict[str, str]:
    """Load the emulator, and return its registered id of each game."""
    if not all(map(importlib.util.find_spec, ("ale_py", "cv2"))):
        raise needs_extra("env=atari", "atari")
    import ale_py
    import cv2

    atexit.unregister(gc.freeze)  # or the emulator's bindings report leaks at exit
    cv2.setNumThreads(1)
    ale_py.ALEInterface.setLoggerMode(ale_py.LoggerMode.Error)
    return {spec.kwargs["game"]: name for name, spec in gym.registry.items() if spec.namespace == "ALE"}


def atari(game: str, sticky: float = 0.25, render_mode: str | None = None) -> gym.Env:
    """The standard preprocessing: up to 30 no-ops, frame skip 4 with max pooling, 84×84 grey, and a stack of 4."""
    ids = _atari_ids()
    options: dict[str, Any] = {"repeat_action_probability": sticky, "render_mode": render_mode}
    # The preprocessing skips frames and reads the screen itself, so the emulator must do neither.
    env = gym.make(ids[_checked(game, list(ids), sticky)], frameskip=1, obs_type="grayscale", **options)
    env.metadata = env.metadata | {"render_fps": 15}
    return gym.wrappers.FrameStackObservation(gym.wrappers.AtariPreprocessing(env), _STACK)


class AtariVector(gym.vector.VectorWrapper):
    """The emulator's own vector environment, with the observations and rewards of `atari`."""

    def __init__(
        self, num_envs: int, game: str, sticky: float = 0.25, max_episode_steps: int = 27_000, threads: int = 1
    ) -> None:
        name = _checked(game, list(_atari_ids()), sticky)
        frames = min(max_episode_steps * 4, 108_000)
        options = {"repeat_action_probability": sticky, "max_num_frames_per_episode": frames}
        options |= {"reward_clipping": False, "use_fire_reset": False, "num_threads": threads}
        super().__init__(importlib.import_module("ale_py.vector_env").AtariVectorEnv(name, num_envs, **options))
        self._ages = np.zeros(num_envs, int)  # the steps of each episode so far, or −1 if the next step resets it

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        stacks, info = self.env.reset(seed=seed, options=options)
        self._ages[:] = 0
        return self._padded(stacks), _without_ids(info)

    def step(self, actions: Any) -> Any:
        stacks, rewards, terminated, truncated, info = self.env.step(actions)
        self._ages += 1
        stacks = self._padded(stacks)
        self._ages[terminated | truncated] = -1
        return stacks, rewards, terminated, truncated, _without_ids(info)

    def _padded(self, stacks: NDArray) -> NDArray:
        """The emulator fills an episode's first stacks with zeros, where `atari` repeats the first frame."""
        for number in np.flatnonzero(self._ages < _STACK - 1):
            first = _STACK - 1 - self._ages[number]
            stacks[number, :first] = stacks[number, first]
        return stacks


def _without_ids(info: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in info.items() if key != "env_id"}


atari.metadata = {"render_modes": ["human", "rgb_array"]}  # type: ignore[attr-defined]


class MinAtar(gym.Env):
    """A MinAtar game with its minimal action set, or all six. The package's adapter lets actions outlast episodes."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self, game: str, sticky: float = 0.1, render_mode: str | None = None, all_actions: bool = False
    ) -> None:
        if not importlib.util.find_spec("minatar"):
            raise needs_extra("env=minatar", "minatar")
        module = importlib.import_module(f"minatar.environments.{_checked(game, _MINATAR_GAMES, sticky)}")
        self._game, self._sticky, self.render_mode = module.Env(ramping=True), sticky, render_mode
        self._actions = range(6) if all_actions else self._game.minimal_action_set()
        self.observation_space = gym.spaces.Box(0, 1, tuple(self._game.state_shape()), bool)
        self.action_space = gym.spaces.Discrete(len(self._actions))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[NDArray, dict[str, Any]]:
        super().reset(seed=seed)
        self._game.random, self._last = np.random.RandomState(self.np_random.bit_generator), 0
        self._game.reset()
        return self._game.state(), {}

    def step(self, action: Any) -> tuple[NDArray, float, bool, bool, dict[str, Any]]:
        if self.np_random.random() >= self._sticky:
            self._last = self._actions[action]
        reward, ended = self._game.act(self._last)
        return self._game.state(), float(reward), bool(ended), False, {}

    def render(self) -> Any:
        cells = self._game.state()
        colours = _MINATAR_COLOURS[(cells * np.arange(1, cells.shape[2] + 1)).max(axis=2)]
        return colours.repeat(_MINATAR_CELL, axis=0).repeat(_MINATAR_CELL, axis=1)


gym.register("Atari-v0", atari, disable_env_checker=True, vector_entry_point="tdlab.games:AtariVector")  # type: ignore[arg-type]
gym.register("MinAtar-v0", "tdlab.games:MinAtar", disable_env_checker=True)
