"""The part of an agent that acts: it steps environments ε-greedily and adds the transitions to a store.

Actions are chosen for all the environments at once, but their steps are counted and stored one at a time. So a run
can stop at any step, and every interval in steps means the same for any number of environments.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np

from dqn.collecting.exploration import Exploration
from dqn.collecting.gymnasium_vector import GymnasiumVector
from dqn.collecting.recorder import Actor, Episode, Playing, Recorder
from dqn.collecting.rewards import as_reward
from dqn.collecting.subprocesses import Subprocesses
from dqn.collecting.vector_env import InProcess, VectorEnv
from dqn.errors import check_number
from dqn.replay.store import Store
from dqn.spaces.actions import Grid

Envs = gym.Env | Sequence[gym.Env] | gym.vector.VectorEnv | Subprocesses


class Collector(Recorder):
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
        self._envs = envs = _as_vector_env(env)
        super().__init__(
            (envs.observation_space, envs.action_space),
            envs.count,
            lambda: envs.probe()[1],
            seed=seed,
            action_grid=action_grid,
            capacity=capacity,
            normalize_observations=normalize_observations,
            normalize_rewards=normalize_rewards,
            exploration_repeat=exploration_repeat,
            cut_traces=cut_traces,
            reward_clip=reward_clip,
            life_loss_ends=life_loss_ends,
        )
        self._launched: dict[int, int] = {}  # the actions whose outcome is still to be stored
        self._failed: dict[int, int] | None = None  # after an environment's error, the action that it did not take
        self._ended: list[Episode] = []  # in the latest call of `collect`
        legal = self.encoder.masks(self.encoder.current)
        self._exploration = Exploration(self.actions["n"], legal, int(exploration_repeat), self._rng)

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
        action = self._launched.pop(stream)
        try:
            outcome = self._envs.outcome(stream)
            start, reward = self._read(stream, outcome)
        except Exception:
            self._failed = {stream: action}
            raise
        return self._record(store, stream, start, action, reward, outcome, self._exploration.was_random(stream))

    def _start_episodes(self) -> None:
        idle = (stream for stream in range(self.streams) if stream not in self._playing)
        before = self._rng.bit_generator.state
        seeds = {stream: int(self._rng.integers(2**31)) for stream in idle}
        try:
            time_steps = self._envs.reset(seeds)
        except Exception:
            self._rng.bit_generator.state, self._failed = before, {}
            raise
        for stream, time_step in time_steps.items():
            self._begin_episode(stream, seeds[stream], time_step)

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
        own = {"playing": playing, "launched": dict(self._launched), "exploration": self._exploration.state_dict()}
        return self._state_with(own)

    def load_state_dict(self, state: Mapping[str, Any], store: Store) -> None:
        """Continue from a state, after `store` has loaded its own. Each episode in progress is played again."""
        self._load_shared_state(state, store)
        own = state["collector"]
        self._exploration.load_state_dict(own["exploration"])
        self._envs.probe()
        can_repeat = not isinstance(self._envs, GymnasiumVector)
        for stream, stored in own["playing"].items():
            episode = Playing(stored["seed"], stored["lives"], discounted_sum=stored["discounted_sum"])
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

    def _repeats(self, stream: int, episode: Playing, actions: list[int]) -> bool:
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
