"""The feed for Gymnasium's vector environments, under any autoreset mode. It works on whole arrays."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import concatenate, create_empty_array, iterate
from numpy.typing import NDArray

from dqn.acting.feed import Stored
from dqn.acting.final_info import numbers_in
from dqn.acting.snapshot import OpaqueError, capture, pack, restore, unpack
from dqn.acting.step_buffer import StepBuffer, StepResults
from dqn.acting.vector_env import Outcome, TimeStep
from dqn.errors import SettingError
from dqn.replay.tables import Streams
from dqn.spaces.actions import MASK, PLAYER, action_decoder, action_table, find_mask, is_listed
from dqn.spaces.images import Description

_READ = [f"{mark}{key}" for key in (MASK, "lives", PLAYER) for mark in ("", "_")]  # of `info`


class Reporting(gym.vector.VectorWrapper):
    """Asks a collector to call `on_final_info` with the numbers in `info` at each episode's end, as it stores it."""

    def __init__(self, env: gym.vector.VectorEnv, on_final_info: Callable[[dict[str, float]], object]) -> None:
        super().__init__(env)
        self.on_final_info = on_final_info


def first_time_step(env: gym.vector.VectorEnv) -> TimeStep:
    if hasattr(env.unwrapped, "call") and any(env.unwrapped.call("has_wrapper_attr", "action_masks")):
        raise SettingError("action_masks() can't be read through this vector environment. Use dqn.Subprocesses.")
    observations, info = env.reset(seed=0)
    return _time_step(next(iterate(env.observation_space, observations)), info, 0)


class GymnasiumVector:
    """The vector environment is seeded once, as a whole. It resumes from a snapshot, if it has one."""

    why_not_resumed = "This vector environment's state can't be saved, so it can't continue an episode."
    starts_anew = False

    def __init__(self, env: gym.vector.VectorEnv, results: StepBuffer, actions: Description) -> None:
        self._report = env.on_final_info if isinstance(env, Reporting) else None
        env = env.env if isinstance(env, Reporting) else env
        self.env, self._results, self._count = env, results, env.num_envs
        self._mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self._decode, self._table = action_decoder(actions), action_table(actions) if is_listed(actions) else None
        self._nothing = np.zeros(self._count, bool)
        self._answer: tuple[Any, ...] | Callable[[], tuple[Any, ...]] | None = None
        self._actions: NDArray[np.int64] | None = None  # those of a step that is launched but not yet taken
        self._is_read = False  # whether the step buffer has that result

    @property
    def _latest(self) -> tuple[Any, ...] | None:
        """The answer to the latest step or reset, or None before the seeded reset."""
        if callable(self._answer):
            self._answer = self._answer()
        return self._answer

    @property
    def is_between_steps(self) -> bool:
        """Whether the environment's latest answer is in the step buffer, and no step has been launched since."""
        return self._is_read and self._actions is None

    def was_stepped(self, answer: Callable[[], tuple[Any, ...]]) -> None:
        """A kernel has stepped the environment and filled the step buffer. `answer` gives what `step` would have."""
        self._answer = answer

    def describe(self) -> list[str]:
        words = [f"stepped as one {type(self.env.unwrapped).__name__}"]
        if not self._can_be_saved():
            words.append("whose state can't be saved, so a resumed run starts new episodes")
        return words

    def _can_be_saved(self) -> bool:
        try:
            capture(self.env)
        except OpaqueError:
            return False
        return True

    def start(self, streams: Streams, seeds: NDArray[np.int64]) -> Streams:
        if self._latest is None:
            self._reset(seed=int(seeds[streams[0]]))
        elif self._mode is AutoresetMode.DISABLED:
            self._reset(options={"reset_mask": np.isin(range(self._count), streams)})
        assert self._latest is not None
        if self._mode is AutoresetMode.NEXT_STEP:  # it spends the step after an episode's last on the reset
            streams = streams[~(self._latest[2] | self._latest[3])[streams]]
        if not self._is_read or self._mode is AutoresetMode.SAME_STEP:
            self._put_all()
        return streams

    def _reset(self, **keywords: Any) -> None:
        self._is_read = False  # which it stays if the reset fails
        observations, info = self.env.reset(**keywords)
        self._answer, self._is_read = (observations, np.zeros(self._count), self._nothing, self._nothing, info), False

    def launch(self, streams: Streams, actions: NDArray[np.int64]) -> None:
        """The step waits for `read`, which reports its errors, unless it is one that only resets."""
        self._actions = actions
        if not len(streams):
            self._step(actions)

    def _step(self, actions: NDArray[np.int64]) -> None:
        space = self.env.single_action_space
        if self._table is None:
            empty: Any = create_empty_array(space, self._count)
            joined = concatenate(space, list(map(self._decode, actions.tolist())), empty)
        else:
            joined = self._table[actions].astype(space.dtype, copy=False)
        observations, rewards, terminated, truncated, info = self.env.step(joined)
        flags = np.array(terminated, bool).reshape(self._count), np.array(truncated, bool).reshape(self._count)
        self._answer, self._actions, self._is_read = (observations, rewards, *flags, info), None, False

    def read(self, streams: Streams) -> tuple[int, Exception | None]:
        try:
            if self._actions is not None:
                self._step(self._actions)
            if not self._is_read:
                self._put_all()
                if self._mode is AutoresetMode.SAME_STEP:
                    self._put_final_observations()
        except Exception as error:
            self._is_read = False
            return 0, error
        if self._report:
            self._report_ends(streams, self._report)
        return len(streams), None

    def _report_ends(self, streams: Streams, report: Callable[[dict[str, float]], object]) -> None:
        assert self._latest is not None
        _, _, terminated, truncated, info = self._latest
        last = info.get("final_info", {}) if self._mode is AutoresetMode.SAME_STEP else info
        for stream in streams[(terminated | truncated)[streams]].tolist():
            report(numbers_in(_entries_of(last, stream)) if last else {})

    def _put_all(self) -> None:
        assert self._latest is not None
        observations, rewards, terminated, truncated, info = self._latest
        masks, lives = find_mask(observations, info), info.get("lives")
        only_some_gave_one = any(f"_{key}" in info and not np.all(info[f"_{key}"]) for key in (MASK, "lives"))
        if only_some_gave_one or PLAYER in info:
            for stream, outcome in self._outcomes():
                self._results.put(stream, outcome)
        else:
            self._results.put_all(
                StepResults(observations, masks, lives, rewards, terminated, truncated), self._outcomes()
            )
        self._is_read = True

    def _outcomes(self) -> Iterator[tuple[int, Outcome]]:
        assert self._latest is not None
        observations, rewards, terminated, truncated, info = self._latest
        each = list(iterate(self.env.observation_space, observations))
        if not len(each) == len(rewards) == self._count:
            raise ValueError(
                f"The vector environment must give {self._count:,} observations and rewards, one for each."
            )
        for i, observation in enumerate(each):
            yield i, (_time_step(observation, info, i), rewards[i], bool(terminated[i]), bool(truncated[i]))

    def _put_final_observations(self) -> None:
        """Under SAME_STEP, an episode's last time step is in `info`."""
        assert self._latest is not None
        observations, rewards, terminated, truncated, info = self._latest
        firsts = list(iterate(self.env.observation_space, observations)) if (truncated & ~terminated).any() else []
        for i in np.flatnonzero(terminated | truncated).tolist():
            last = _time_step(info["final_obs"][i], info.get("final_info", {}), i)
            self._results.put(i, (last, rewards[i], bool(terminated[i]), bool(truncated[i])))
            if not terminated[i]:
                self._warn_if_overwritten(last[0], firsts[i])

    def _warn_if_overwritten(self, last: Any, first: Any) -> None:
        is_discrete = isinstance(self.env.single_observation_space, gym.spaces.Discrete)
        if not is_discrete and data_equivalence(last, first, exact=True):
            warnings.warn(
                "An episode's final_obs equals the next one's first observation. If the environment reuses its array,"
                " SAME_STEP has overwritten it: use another autoreset mode, or dqn.Subprocesses.",
                RuntimeWarning,
                stacklevel=1,
            )

    def snapshot(self) -> dict[str, Any] | None:
        """There is none if the latest step failed, which may have left the environment in any state."""
        if self._latest is None or not self.is_between_steps:
            return None
        try:
            *arrays, info = self._latest
            return {"attributes": capture(self.env), "answer": pack((*arrays, _storable(info)))}
        except OpaqueError:
            return None

    def resume(
        self, episodes: Stored, snapshot: Any, is_current: Callable[[int, Any], bool]
    ) -> dict[int, tuple[float, int]]:
        self._answer, self._actions, self._is_read = None, None, False
        self.starts_anew = not snapshot
        if not snapshot:
            if self._can_be_saved():
                self.why_not_resumed = (
                    "The vector environment's state was not saved, since it had just failed or was not used as one. So"
                    " the run is not the same as an unbroken one, and can't continue an episode."
                )
            return {}
        restore(self.env, snapshot["attributes"])
        self._answer = unpack(snapshot["answer"])
        return {stream: (episode["total_reward"], episode["length"]) for stream, episode in episodes.items()}

    def relaunch(self, streams: Streams, actions: NDArray[np.int64]) -> None:
        """The snapshot is from after that step."""
        error = None if self._latest is None else self.read(streams[:0])[1]
        if error:
            raise error


def _storable(info: Mapping[str, Any]) -> dict[str, Any]:
    """Without entries such as text, which nothing reads."""
    kept = {}
    for key, value in info.items():
        with suppress(OpaqueError):
            entry = _storable(value) if isinstance(value, Mapping) else value
            if key not in (MASK, "lives", "final_obs"):
                pack({key: entry})
            kept[key] = entry
    return kept


def _entries_of(info: Mapping[str, Any], number: int) -> dict[str, Any]:
    """One environment's part of a vector environment's `info`, where `_key` says which environments gave `key`."""
    return {
        key: _entries_of(values, number) if isinstance(values, Mapping) else values[number]
        for key, values in info.items()
        if not str(key).startswith("_") and _has_row(values, number) and info.get(f"_{key}", {number: True})[number]
    }


def _has_row(values: Any, number: int) -> bool:
    is_rows = isinstance(values, list | tuple) or getattr(values, "ndim", 0) > 0
    return isinstance(values, Mapping) or (is_rows and len(values) > number)


def _time_step(observation: Any, info: Mapping[str, Any], number: int) -> TimeStep:
    own = _entries_of({key: info[key] for key in _READ if key in info}, number)
    return observation, find_mask(observation, own), own.get("lives"), None, own.get(PLAYER)
