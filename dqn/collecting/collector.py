"""The part of an agent that acts: it steps environments ε-greedily and adds the transitions to a store.

Actions are chosen for all the environments at once, but their steps are counted and stored one at a time. So a run
can stop at any step, and every interval in steps means the same for any number of environments.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from dqn.collecting.exploration import Exploration
from dqn.collecting.gymnasium_vector import GymnasiumVector
from dqn.collecting.reward_scale import RewardScale
from dqn.collecting.rewards import RewardRange, as_reward
from dqn.collecting.subprocesses import Subprocesses
from dqn.collecting.vector_env import InProcess, VectorEnv
from dqn.errors import SettingError, check_count, check_number
from dqn.replay.encoder import ObservationEncoder
from dqn.replay.store import Store
from dqn.settings import MOST_REPEATS
from dqn.spaces.actions import Grid, action_decoder, allowed_by, describe_actions
from dqn.spaces.observations import describe_observations, number_flags

Envs = gym.Env | Sequence[gym.Env] | gym.vector.VectorEnv | Subprocesses

Actor = Callable[..., NDArray[np.float32]]
"""From a batch of observations, as one array for each image and then one for the vector, to their Q-values."""


class Episode(NamedTuple):
    """A finished training episode: the agent's step count at its end, its undiscounted return, and its steps."""

    step: int
    total_reward: float
    length: int


@dataclass(slots=True)
class _Playing:
    """Each episode has a seed of its own, so the environment's state follows from that seed and the actions since."""

    seed: int
    lives: Any = None
    actions: list[int] = field(default_factory=list)
    total_reward: float = 0.0
    discounted_sum: float = 0.0  # of the rewards so far, with the latest at full weight


class Collector:
    """Steps `env`, which is one environment or several, and adds what happens to a store such as a `ReplayBuffer`.

    `capacity` is the size of that store, for which the memory for images is planned. The other arguments are those
    of `DQN`, but here each of them is off by default. With normalization, the store holds observations and rewards in
    units of the collector's own, so pass the collector to the `Updater`.

    Attributes:
        steps: The number of environment steps taken so far.
        features: The length of a stored observation, with its action mask and the indices of its frames.
        streams: The number of environments.
    """

    def __init__(
        self,
        env: Envs,
        *,
        seed: int | np.random.SeedSequence = 0,
        action_grid: Grid = None,
        capacity: int = 100_000,
        normalize_observations: bool | None = False,
        normalize_rewards: bool = False,
        exploration_repeat: int = 1,
        cut_traces: bool = False,
        reward_clip: float | None = None,
        life_loss_ends: bool = False,
    ) -> None:
        check_count("capacity", capacity)
        check_count("exploration_repeat", exploration_repeat, most=MOST_REPEATS)
        if reward_clip is not None:
            check_number("reward_clip", reward_clip, zero=False)
        self._envs = envs = _as_vector_env(env)
        self._reward_clip, self._life_loss_ends, self._cut_traces = reward_clip, life_loss_ends, cut_traces
        self.actions = describe_actions(envs.action_space, action_grid)
        observations = describe_observations(envs.observation_space)
        has_numbers = any(number_flags(observations))
        if normalize_observations and not has_numbers:
            raise SettingError(
                "normalize_observations scales numbers, and here are only images or categories. Turn it off."
            )
        normalize = has_numbers if normalize_observations is None else normalize_observations
        self.encoder = ObservationEncoder(observations, self._mask_size(), envs.count, capacity, normalize)
        self.steps, self.features, self.streams = 0, self.encoder.width, envs.count
        self.rewards, self.reward_scale = RewardRange(), RewardScale(adaptive=normalize_rewards)
        self._decode, self._rng = action_decoder(self.actions), np.random.default_rng(seed)
        self._store: Store | None = None  # the one that was last checked
        self._gamma = 1.0  # that store's
        self._playing: dict[int, _Playing] = {}  # by environment; one between episodes has none
        self._launched: dict[int, int] = {}  # the actions whose outcome is still to be stored
        self._failed: dict[int, int] | None = None  # after an environment's error, the action that it did not take
        self._ended: list[Episode] = []  # in the latest call of `collect`
        legal = self.encoder.masks(self.encoder.current)
        self._exploration = Exploration(self.actions["n"], legal, int(exploration_repeat), self._rng)

    def _mask_size(self) -> int:
        """The number of actions if the environment gives a mask that fits them, and otherwise 0."""
        _, mask, _ = self._envs.probe()
        with suppress(ValueError):  # `_allowed` warns of what only has a mask's name
            return 0 if mask is None else len(allowed_by(self.actions, mask))
        return 0

    def collect(
        self, store: Store, steps: int, *, q_values: Actor | None = None, epsilon: float | Callable[[int], float] = 0.0
    ) -> list[Episode]:
        """Take `steps` steps and add them to `store`. Returns the episodes that ended in them.

        Actions are ε-greedy in `q_values`, a function from an array with each environment's observation to an array of
        Q-values. Without it they are uniformly random. `epsilon` is a number, or a function of the steps taken so far.
        """
        if store is not self._store:
            self._connect(store)
        schedule = epsilon if callable(epsilon) else _constant(epsilon)
        self._failed = None
        self._ended = episodes = list[Episode]()
        for _ in range(steps):
            self.steps += 1
            while not self._launched:
                self._act(q_values, schedule(self.steps - 1))
            episode = self._store_outcome(store)
            if episode:
                episodes.append(episode)
        return episodes

    def salvage(self) -> list[Episode] | None:
        """Take back the step at which an environment failed, and return the episodes that had ended in that `collect`.

        `state_dict` then gives a state from which that step is tried again. After any other error this returns None.
        """
        if self._failed is None:
            return None
        self._launched, self._failed = self._failed | self._launched, None
        self.steps -= 1
        return self._ended

    def _connect(self, store: Store) -> None:
        if store.ring.features != self.features or len(store.ring.windows) < self.streams:
            raise SettingError(
                f"The store doesn't fit this collector. It needs {self.features} features and streams={self.streams}."
            )
        self.encoder.keep_frames_of(store.ring)
        self._store, self._gamma = store, store.ring.gamma

    def _act(self, q_values: Actor | None, epsilon: float) -> None:
        """Choose an action for every environment, and begin its step."""
        if len(self._playing) < self.streams:
            self._start_episodes()
        exploration, encoder = self._exploration, self.encoder
        if q_values is None:
            exploration.draw(1.0)
        elif exploration.draw(epsilon):
            exploration.q[...] = q_values(*encoder.arrays(encoder.current))
        launched, actions = {}, {}
        for stream, choice in enumerate(exploration.choose()):
            if stream in self._playing:
                launched[stream], actions[stream] = choice, self._decode(choice)
        self._envs.launch(actions)
        self._launched = launched

    def _store_outcome(self, store: Store) -> Episode | None:
        """Add the next environment's step to `store`. Returns its episode if that ends here."""
        stream = next(iter(self._launched))
        action, episode = self._launched.pop(stream), self._playing[stream]
        start = self.encoder.rows[stream].copy()
        try:
            (observation, mask, lives), given, terminated, truncated = self._envs.outcome(stream)
            reward = as_reward(given)
            legal = None if mask is None else self._allowed(mask, ended=terminated or truncated)
            end = self.encoder.write(stream, observation, legal)
        except Exception:
            self.encoder.current[stream], self._failed = start, {stream: action}
            raise
        episode.actions.append(action)
        episode.total_reward += reward

        if self._reward_clip is not None:
            reward = min(max(reward, -self._reward_clip), self._reward_clip)
        final = terminated or (self._life_loss_ends and _lose_life(episode, lives))
        episode.discounted_sum = reward + self._gamma * episode.discounted_sum
        self.rewards.see(reward, final, len(episode.actions), episode.discounted_sum)
        cut = self._cut_traces and self._exploration.was_random(stream)
        store.add(start, action, self.reward_scale.stored(reward), end, final, truncated, stream=stream, cut=cut)
        if not (terminated or truncated):
            return None
        if not final and self._gamma < 1:  # the values go on beyond a time limit, as if such episodes repeated
            self.rewards.see_sum(episode.discounted_sum / (1 - self._gamma ** len(episode.actions)))
        del self._playing[stream]
        return Episode(self.steps, episode.total_reward, len(episode.actions))

    def _start_episodes(self) -> None:
        idle = (stream for stream in range(self.streams) if stream not in self._playing)
        before = self._rng.bit_generator.state
        seeds = {stream: int(self._rng.integers(2**31)) for stream in idle}
        try:
            time_steps = self._envs.reset(seeds)
        except Exception:
            self._rng.bit_generator.state, self._failed = before, {}
            raise
        for stream, (observation, mask, lives) in time_steps.items():
            self.encoder.write(stream, observation, self._allowed(mask, ended=False))
            self._playing[stream] = _Playing(seeds[stream], _as_lives(lives) if self._life_loss_ends else None)

    def _allowed(self, mask: Any, *, ended: bool) -> NDArray[np.bool_] | None:
        """A flag for each action, or None if all are legal."""
        if mask is None:
            return None
        if not self.encoder.mask_size:
            message = "The environment gave no action mask that fits its actions at its reset, so training has none."
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            return None
        legal = allowed_by(self.actions, mask)
        if legal.any():
            return legal
        if not ended:
            raise ValueError("The action mask allows no action, though the episode goes on. End it, or allow one.")
        return None

    def state_dict(self) -> dict[str, Any]:
        """The episodes in progress, the frames and the observation statistics, as plain values and NumPy arrays."""
        playing = {
            stream: {
                "seed": each.seed,
                "lives": each.lives,
                "actions": np.array(each.actions, np.int64),
                "discounted_sum": each.discounted_sum,
            }
            for stream, each in self._playing.items()
        }
        own = {
            "steps": self.steps,
            "rng": self._rng.bit_generator.state,
            "playing": playing,
            "launched": dict(self._launched),
            "rewards": self.rewards.state_dict(),
            "reward_scale": self.reward_scale.state_dict(),
            "exploration": self._exploration.state_dict(),
        }
        return {"collector": own, "rows": self.encoder.state_dict()}

    def load_state_dict(self, state: Mapping[str, Any], store: Store) -> None:
        """Continue from a state, after `store` has loaded its own. Each episode in progress is played again."""
        self._connect(store)
        self.encoder.load_state_dict(state["rows"])
        own = state["collector"]
        self.steps, self._rng.bit_generator.state = int(own["steps"]), own["rng"]
        self.rewards.load_state_dict(own["rewards"])
        self.reward_scale.load_state_dict(own["reward_scale"])
        self._exploration.load_state_dict(own["exploration"])
        self._playing = {}
        self._envs.probe()
        can_repeat = not isinstance(self._envs, GymnasiumVector)
        for stream, stored in own["playing"].items():
            episode = _Playing(stored["seed"], stored["lives"], discounted_sum=stored["discounted_sum"])
            if can_repeat and self._repeats(stream, episode, stored["actions"].tolist()):
                self._playing[stream] = episode
            else:
                store.drop_unfinished(stream=stream)
        if len(self._playing) < len(own["playing"]):
            if can_repeat:
                cause = "The environment did not repeat its episode from the same seed and actions."
            else:
                cause = "A vector environment can't repeat its episodes."
            warnings.warn(f"{cause} Starting a new one.", RuntimeWarning, stacklevel=3)
        self._launched = {stream: action for stream, action in own["launched"].items() if stream in self._playing}
        if self._launched:
            self._envs.launch({stream: self._decode(action) for stream, action in self._launched.items()})

    def _repeats(self, stream: int, episode: _Playing, actions: list[int]) -> bool:
        """Play `actions` from the episode's seed, and say whether they lead to the stored observation."""
        observation, _, _ = self._envs.reset({stream: episode.seed})[stream]
        episode.actions = actions
        for action in actions:
            self._envs.launch({stream: self._decode(action)})
            (observation, _, _), reward, terminated, truncated = self._envs.outcome(stream)
            episode.total_reward += as_reward(reward)
            if terminated or truncated:
                return False
        return self.encoder.is_current(stream, observation)


def _as_vector_env(env: Envs) -> VectorEnv:
    """A plain SyncVectorEnv is only a list. As one, its episodes have seeds of their own and can be resumed."""
    if isinstance(env, Subprocesses):
        return env
    if isinstance(env, gym.vector.VectorEnv):
        return InProcess(env.envs) if type(env) is gym.vector.SyncVectorEnv else GymnasiumVector(env)
    return InProcess(env if isinstance(env, list | tuple) else [cast(gym.Env, env)])


def _constant(epsilon: float) -> Callable[[int], float]:
    check_number("epsilon", epsilon, most=1)
    return lambda _: epsilon


def _lose_life(episode: _Playing, lives: Any) -> bool:
    """Record the lives left, and say whether they are fewer than before."""
    before, episode.lives = episode.lives, _as_lives(lives)
    return before is not None and episode.lives is not None and episode.lives < before


def _as_lives(lives: Any) -> int | None:
    try:
        return None if lives is None else int(lives)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f'life_loss_ends needs a whole number as info["lives"], not {lives!r:.100}.') from None
