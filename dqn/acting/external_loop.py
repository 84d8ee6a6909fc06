"""The source of steps for a loop that the user owns: it is asked for actions, and told what they led to."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from dqn.acting.exploration import Exploration
from dqn.acting.filler_steps import FillerSteps
from dqn.acting.own_exploration import OwnExploration, own_strategy
from dqn.acting.recorder import Episode, Recorder
from dqn.errors import SettingError, check_count
from dqn.networks.q_network import QFunction
from dqn.plugins.plugin import Plugin
from dqn.replay.buffer import ReplayBuffer
from dqn.settings import MOST_ENVS, Rows, Settings
from dqn.spaces.actions import Grid, action_decoder, action_number, describe_actions, find_mask
from dqn.spaces.mask_forms import refuse_two_readings
from dqn.spaces.set_reading import describe


class EnvSpaces(NamedTuple):
    """Stands in for an environment that the agent never sees."""

    observation_space: gym.Space
    action_space: gym.Space
    streams: int
    masks: bool


class _Asked(NamedTuple):
    """A call of `act` that waits for its `observe`."""

    observation: Any
    number: Any  # or the positions of a factored action's entries
    action: Any
    masked: bool


class ExternalLoop(Recorder):
    """Each stream alternates between `act` and `observe`. A call that is refused changes nothing."""

    def __init__(self, described: EnvSpaces, *, action_grid: Grid, factored: bool, rows: Rows, **settings: Any) -> None:
        *spaces, streams, masks = described
        for name, space in zip(("observation_space", "action_space"), spaces, strict=True):
            if not isinstance(space, gym.Space):
                raise SettingError(f"{name} must be a Gymnasium space, such as Discrete(4), not {space!r:.100}.")
        check_count("streams", streams, most=MOST_ENVS)
        if settings["life_loss_ends"]:
            raise SettingError("life_loss_ends reads an environment's info. Pass terminated=True at a lost life.")
        actions = describe_actions(described.action_space, action_grid, factored=factored)
        super().__init__(
            describe(described.observation_space, actions, rows), actions, streams, lambda: masks, **settings
        )
        legal, longest = self.encoder.masks(self.encoder.current), int(settings["exploration_repeat"])
        self._explorations = [Exploration(self._sizes, each[None], longest, self.rng) for each in legal]
        self._asked: dict[int, _Asked] = {}
        self._decode, self._alone = action_decoder(self.actions), list(np.arange(streams, dtype=np.int64)[:, None])
        self._taken, self._explored = np.zeros((streams, self._history.shape[2]), np.int64), np.zeros(streams, np.int64)
        self._fillers, self.has_seen_a_mask = FillerSteps(), False

    def explore_as(self, settings: Settings) -> Plugin:
        """Before the first step: explore with the user's strategy, which is returned."""
        legal = self.encoder.masks(self.encoder.current)
        strategy = own_strategy(settings, self._sizes, legal[:1])
        self._explorations = [OwnExploration(self._sizes, each[None], strategy, self.rng) for each in legal]
        return strategy

    def _mask_size(self, mask: Any) -> int:
        """There is no first mask to go by, so room is kept for one unless the user declines it."""
        return int(self.actions["n"]) if mask else 0

    def act(self, observation: Any, mask: Any, stream: int, q_values: QFunction, epsilon: float) -> Any:
        self._check_stream(stream)
        if stream in self._asked:
            raise RuntimeError(
                f"act was called twice{self._of(stream)} with no observe between. Call observe with what the action"
                " led to, or abandon_episode if that is unknown. agent.policy().act acts without learning."
            )
        mask, encoder = self._mask(observation, mask), self.encoder
        if not self.has_seen_a_mask and mask is not None:
            refuse_two_readings(self.actions, mask)
        if not self._playing[stream]:
            is_as_before = self._fillers.may_come(stream) and encoder.is_current(stream, observation)
            time_step = observation, mask, None, None, None
            self._results.put(stream, (time_step, 0.0, is_as_before, False))  # a last mask may be empty
            self.rng.integers(2**31)  # a collector draws a seed here, and the random numbers are to be the same
            self._begin_episodes(self._alone[stream])
            self._fillers.begin(stream, encoder.current[stream].tobytes(), is_as_before=is_as_before)
        elif not encoder.is_current(stream, observation):
            raise RuntimeError(
                f"The observation is not the next_observation of the last observe{self._of(stream)}, and that did not"
                " end the episode. Before a reset, pass terminated or truncated to observe, or call abandon_episode."
            )
        elif mask is not None:
            encoder.change_mask(stream, observation, self._results.allowed(mask, ended=False))
        exploration = self._explorations[stream]
        if exploration.draw(epsilon) or (self.context and self.context.sees_every_step):
            own = slice(stream, stream + 1)
            arrays = encoder.arrays(encoder.current[own])
            exploration.q[...] = self.context.q_values(arrays, own) if self.context else q_values(*arrays)
        number = exploration.choose().tolist()[0]
        action = self._decode(number)
        self._asked[stream] = _Asked(observation, number, action, mask is not None)
        return self._decode(number)  # another copy, which the caller may change

    def observe(self, store: ReplayBuffer, stream: int, step: tuple[Any, ...], next_mask: Any) -> Episode | None:
        """`step` is the observation, action, reward, next observation, terminated and truncated."""
        observation, action, given_reward, next_observation, terminated, truncated = step
        self._check_stream(stream)
        asked = self._asked.get(stream)
        if asked is None:
            raise RuntimeError(f"observe was called{self._of(stream)} with no act before it. Call them in turns.")
        if observation is not asked.observation and not self.encoder.is_current(stream, observation):
            raise RuntimeError(
                f"The observation is not the one that act was given{self._of(stream)}. The order is"
                " observe(observation, action, reward, next_observation, terminated, truncated)."
            )
        ends = _flag("terminated", terminated), _flag("truncated", truncated)
        next_mask = self._mask(next_observation, next_mask)
        if asked.masked and next_mask is None and not ends[0]:
            raise ValueError("act was given a mask, so observe needs next_mask, the mask of next_observation.")
        number = action_number(self.actions, action, likely=(asked.number, asked.action))
        self._results.put(stream, ((next_observation, next_mask, None, None, None), given_reward, *ends))
        del self._asked[stream]
        self.has_seen_a_mask |= asked.masked
        if self._fillers.is_filler(stream, given_reward, ends=ends[0] or ends[1]):
            self._playing[stream] = False
            return None
        self._taken[stream] = number
        self._explored[stream] = number != asked.number or self._explorations[stream].is_random[0]
        ended = self._record(store, self._alone[stream], self._taken, self._explored)
        return ended[0] if ended else None

    def abandon_episode(self, store: ReplayBuffer, stream: int) -> None:
        self._check_stream(stream)
        self._asked.pop(stream, None)
        self._playing[stream] = False
        self._fillers.forget(stream)
        store.drop_unfinished(stream=stream)

    def _mask(self, observation: Any, given: Any) -> Any:
        if self.encoder.mask_size:
            return find_mask(observation, {}) if given is None else given
        if given is not None:
            raise ValueError("This agent was built with masks=False, so it takes no mask.")
        return None

    def _check_stream(self, stream: int) -> None:
        if not (isinstance(stream, int | np.integer) and 0 <= stream < self.streams):
            raise ValueError(
                f"stream must be a whole number below {self.streams}, not {stream!r}. from_spaces takes their number"
                " as streams."
            )

    def _of(self, stream: int) -> str:
        return f" in stream {stream}" if self.streams > 1 else ""

    def state_dict(self) -> dict[str, Any]:
        return self._state_with({"explorations": [each.state_dict() for each in self._explorations]})

    def load_state_dict(self, state: Mapping[str, Any], store: ReplayBuffer) -> None:
        """Continue from a state. Every stream begins a new episode, since only the user can restore an old one."""
        self._load_shared_state(state, store)
        for stream, (exploration, stored) in enumerate(
            zip(self._explorations, state["collector"]["explorations"], strict=True)
        ):
            exploration.load_state_dict(stored)
            self.abandon_episode(store, stream)


def _flag(name: str, value: Any) -> bool:
    if value is True or value is False:
        return bool(value)
    if np.size(value) != 1 or np.ravel(value)[0] not in (0, 1):
        raise ValueError(f"{name} must be True or False, not {value!r:.100}.")
    return bool(np.ravel(value)[0])
