"""The part of an agent that acts: it steps environments ε-greedily and adds the transitions to a store.

Actions are chosen for all the environments at once, and their steps are stored in order, as many at once as are asked
for. So a run can stop at any step, and every interval in steps means the same for any number of environments.
"""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any, cast

import gymnasium as gym
import numpy as np

from dqn.acting.exploration import Exploration
from dqn.acting.feed import Feed, OneByOne
from dqn.acting.guidance import Following, Guide
from dqn.acting.gymnasium_vector import GymnasiumVector, first_time_step
from dqn.acting.own_exploration import OwnExploration, own_strategy
from dqn.acting.recorder import Episode, Recorder
from dqn.acting.subprocesses import Subprocesses
from dqn.acting.survey import survey
from dqn.acting.vector_env import InProcess
from dqn.errors import SettingError, check_number
from dqn.networks.q_network import QFunction
from dqn.plugins.plugin import Plugin
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.store import ADVICE
from dqn.replay.tables import Streams
from dqn.settings import Rows, Settings
from dqn.spaces.actions import Grid, describe_actions
from dqn.spaces.set_reading import describe

if TYPE_CHECKING:
    from dqn.acting.compiled_loop import CompiledLoop

Envs = gym.Env | Sequence[gym.Env] | gym.vector.VectorEnv | Subprocesses

_LEAST_ROOM = 64  # actions


class Collector(Recorder):
    """Steps `env`, which is one environment or several, and adds what happens to a `ReplayBuffer`.

    `capacity` is the size of that store, for which the memory for images is planned. The other arguments are those
    of `DQN`, but here each of them is off by default. With normalization, a batch has observations and rewards in
    other units than the environment's, which an `Updater` knows if it is given the collector.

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
        factored: bool = False,
        rows: Rows | None = None,
        time_limit_ends: bool = False,
    ) -> None:
        envs = _as_vector_env(env)
        if isinstance(envs, gym.vector.VectorEnv):
            spaces = envs.single_observation_space, envs.single_action_space
            count, first = envs.num_envs, cache(partial(first_time_step, envs))
        else:
            spaces, count, first = (envs.observation_space, envs.action_space), envs.count, cache(envs.probe)
        actions = describe_actions(spaces[1], action_grid, factored=factored)
        walk = None if isinstance(envs, gym.vector.VectorEnv) else partial(survey, envs, actions)
        super().__init__(
            describe(spaces[0], actions, rows, walk),
            actions,
            count,
            lambda: first()[1],
            seed=seed,
            capacity=capacity,
            normalize_observations=normalize_observations,
            normalize_rewards=bool(normalize_rewards),
            exploration_repeat=exploration_repeat,
            cut_traces=bool(cut_traces),
            reward_clip=reward_clip,
            life_loss_ends=bool(life_loss_ends),
            time_limit_ends=bool(time_limit_ends),
        )
        self.is_self_play, self.envs = first()[4] is not None, envs
        self.feed: Feed
        if isinstance(envs, gym.vector.VectorEnv):
            self.feed = GymnasiumVector(envs, self._results, self.actions)
        else:
            self.feed = OneByOne(envs, self._results, self.actions)
        self._everyone = np.arange(self.streams, dtype=np.int64)
        self._launched = self._nobody = self._everyone[:0]  # the streams whose outcome is still to be stored
        self._idle = self.streams  # how many are between episodes
        self._seeds = np.zeros(self.streams, np.int64)  # with the actions since, they say what state an episode is in
        self._room = 0  # launches for which the history is sure to have room
        self._failed = False  # an environment did, and the step at which it did is counted
        self._ended: list[Episode] = []  # in the latest call of `collect`
        legal = self.encoder.masks(self.encoder.current)
        self._exploration = Exploration(self._sizes, legal, int(exploration_repeat), self.rng)
        self._following: Following | None = None
        self._is_compiled = _is_compiled(envs)
        self._loop: CompiledLoop | None = None
        self._loop_is_for: tuple[object, ...] = ()
        self._why_no_loop: str | None = None

    def follow(self, guide: Guide, store: ReplayBuffer) -> None:
        # Before the first step: explore with a guide, whose actions the environments report.
        if not isinstance(self.feed, OneByOne):
            raise SettingError("A guide needs separate copies of the environment, and not a vector environment.")
        self._following = Following(guide, self._results, self._history.shape[2])
        self._fields |= self._following.fields
        store.store.field(ADVICE, self._history.shape[2], np.int32)

    def explore_as(self, settings: Settings) -> Plugin:
        # Before the first step: explore with the user's strategy, which is returned.
        legal = self.encoder.masks(self.encoder.current)
        strategy = own_strategy(settings, self._sizes, legal)
        self._exploration = OwnExploration(self._sizes, legal, strategy, self.rng)
        return strategy

    def prepare(self, store: ReplayBuffer, q_values: QFunction | None) -> None:
        # Compile the loop that `collect` runs on a compiled environment, or find why it can't.
        if self._is_compiled and self._loop_is_for != (asked := (store, q_values, self.encoder.normalizer)):
            from dqn.acting.compiled_loop import CompiledLoop, why_no_compiled_loop  # which other runs needn't wait for

            self._why_no_loop = why_no_compiled_loop(self, q_values)
            self._loop = None if self._why_no_loop else CompiledLoop(self, store.store, cast(Any, q_values))
            self._loop_is_for = asked

    def describe(self) -> list[str]:
        # What a run should say of how its environments are stepped.
        if self._loop:
            return ["in a compiled loop that acts, steps and stores"]
        return self.feed.describe() + (
            [f"without the compiled loop, since {why}"] if (why := self._why_no_loop) else []
        )

    def collect(
        self,
        store: ReplayBuffer,
        steps: int,
        *,
        q_values: QFunction | None = None,
        epsilon: float | Callable[[int], float] = 0.0,
    ) -> list[Episode]:
        """Take `steps` steps and add them to `store`. Returns the episodes that ended in them.

        Actions are ε-greedy in `q_values`, a function from an array with each environment's observation to an array of
        Q-values. Without it they are uniformly random. `epsilon` is a number, or a function of the steps taken so far.
        """
        if store is not self._buffer:
            self.connect(store)
        schedule = epsilon if callable(epsilon) else _constant(epsilon)
        if self._is_compiled:
            self.prepare(store, q_values)
        q_values = getattr(q_values, "without_copy", q_values)  # a kernel's values are read at once
        if self._failed:
            self.salvage()
        self._ended, last = [], self.steps + steps
        while self.steps < last:
            if self._loop and self._loop.is_ready():
                self._loop.run(last, schedule)
                continue
            while not len(self._launched):
                self._act(q_values, schedule(self.steps))
            launched, wanted = self._launched, last - self.steps
            self._store_outcomes(store, launched if len(launched) <= wanted else launched[:wanted])
        return self._ended

    def salvage(self) -> list[Episode] | None:
        """Take back the step at which an environment failed, and return the episodes that had ended in that `collect`.

        `state_dict` then gives a state from which that step is tried again. After any other error this returns None.
        """
        if not self._failed:
            return None
        self.steps, self._failed = self.steps - 1, False
        return self._ended

    def _act(self, q_values: QFunction | None, epsilon: float) -> None:
        """Choose an action for every environment, and begin its step."""
        if self._idle:
            self._start_episodes()
        exploration, encoder, following = self._exploration, self.encoder, self._following
        if following:
            epsilon = following.guide.epsilon(epsilon)
        if q_values is None:
            exploration.draw(1.0)
        elif self.context:
            if exploration.draw(epsilon) or self.context.sees_every_step:
                exploration.q[...] = self.context.q_values(encoder.arrays(encoder.current), slice(None))
        elif exploration.draw(epsilon):
            exploration.q[...] = q_values(*encoder.arrays(encoder.current))
        launched = self._everyone[self._playing] if self._idle else self._everyone
        actions = exploration.choose()
        if following:
            following.steer(exploration)
        try:
            self.feed.launch(launched, actions)
        except Exception:
            if not len(launched):  # a vector environment failed in a step that only resets, and no action is lost
                self._fail()
            raise
        self._launched = launched
        self._room -= 1
        if self._room < 0:
            self._lengthen_history()

    def _store_outcomes(self, store: ReplayBuffer, streams: Streams) -> None:
        done, error = self.feed.read(streams)
        if done:
            exploration = self._exploration
            self._launched = self._launched[done:] if done < len(self._launched) else self._nobody
            streams = streams[:done] if error else streams
            explored = exploration.is_random | self._following.imposed if self._following else exploration.is_random
            ended = self._record(store, streams, exploration.entries, explored)
            if self._following:
                self._following.see(streams)
            if ended:
                self._ended += ended
                self._idle += len(ended)
        if error:
            self._fail()
            raise error

    def _fail(self) -> None:
        """An environment did, and its step is counted until `salvage`."""
        self.steps, self._failed = self.steps + 1, True

    def _start_episodes(self) -> None:
        idle = self._everyone if self._idle == self.streams else self._everyone[~self._playing]
        before = self.rng.bit_generator.state
        if len(idle) == 1:  # the same number, at a fifth of the cost
            self._seeds[idle.item()] = self.rng.integers(2**31)
        else:
            self._seeds[idle] = self.rng.integers(2**31, size=len(idle))
        try:
            started = self.feed.start(idle, self._seeds)
        except Exception:
            self.rng.bit_generator.state = before
            self._fail()
            raise
        self._begin_episodes(started)
        self._idle -= len(started)

    def _lengthen_history(self) -> None:
        """Make room for the actions of each episode in progress, and for many more."""
        longest, width = int(self._episodes["length"].max()), self._history.shape[1]
        if isinstance(self.feed, OneByOne) and width < 1.5 * longest + _LEAST_ROOM:
            self._history = np.pad(self._history, [(0, 0), (0, 2 * (longest + _LEAST_ROOM) - width), (0, 0)])
        self._room = max(self._history.shape[1] - longest, _LEAST_ROOM) - 1

    def state_dict(self) -> dict[str, Any]:
        """The episodes in progress, the frames and the observation statistics, as plain values and NumPy arrays."""
        snapshot, playing, actions = self.feed.snapshot(), {}, self._exploration.actions
        for stream in np.flatnonzero(self._playing).tolist():
            total_reward, lives, length, _, second_moves = self._episodes.item(stream)
            playing[stream] = {
                "seed": int(self._seeds[stream]),
                "second_moves": second_moves,
                "lives": None if math.isnan(lives) else int(lives),
                "actions": self._history[stream, :length].astype(np.int64).reshape(-1, *actions.shape[1:]),
            } | ({"total_reward": total_reward, "length": length} if snapshot else {})
        launched = {stream: actions[stream].tolist() for stream in self._launched.tolist()}
        own = {"playing": playing, "launched": launched, "exploration": self._exploration.state_dict()}
        if self._following:
            own["following"] = self._following.state_dict()
        return self._state_with(own | ({"snapshot": snapshot} if snapshot else {}))

    def load_state_dict(self, state: Mapping[str, Any], store: ReplayBuffer) -> None:
        """Continue from a state, after `store` has loaded its own. The environments return to their episodes."""
        self._load_shared_state(state, store)
        own, self._failed = state["collector"], False
        self._exploration.load_state_dict(own["exploration"])
        if self._following:
            self._following.load_state_dict(own["following"])
        resumed = self.feed.resume(own["playing"], own.get("snapshot"), self.encoder.is_current)
        self._episodes["length"] = 0
        for stream, stored in own["playing"].items():
            if stream in resumed:
                total_reward, length = resumed[stream]
                lives = math.nan if stored["lives"] is None else stored["lives"]
                self._episodes[stream] = total_reward, lives, length, True, stored.get("second_moves", False)
            else:
                store.drop_unfinished(stream=stream)
        if len(resumed) < len(own["playing"]) or (self.steps and self.feed.starts_anew):
            warnings.warn(f"{self.feed.why_not_resumed} Starting a new one.", RuntimeWarning, stacklevel=3)
        self._idle = self.streams - len(resumed)
        self._lengthen_history()
        for stream in resumed:
            stored = own["playing"][stream]
            taken = np.reshape(stored["actions"], (-1, self._history.shape[2]))
            self._seeds[stream], self._history[stream, : len(taken)] = stored["seed"], taken
        self._launched = np.array([stream for stream in own["launched"] if stream in resumed], np.int64)
        for stream in self._launched.tolist():
            self._exploration.actions[stream] = own["launched"][stream]
        self.feed.relaunch(self._launched, self._exploration.actions)


def _as_vector_env(env: Envs) -> InProcess | Subprocesses | gym.vector.VectorEnv:
    """A plain SyncVectorEnv is only a list. As one, its episodes have seeds of their own and can be resumed."""
    if type(env) is gym.vector.SyncVectorEnv:
        return InProcess(env.envs)
    if isinstance(env, Subprocesses | gym.vector.VectorEnv):
        return env
    return InProcess(env if isinstance(env, list | tuple) else [cast(gym.Env, env)])


def _is_compiled(envs: object) -> bool:
    """Whether it is made from a `CompiledEnv`, as its metadata says under any wrappers."""
    env = envs.example() if isinstance(envs, InProcess) else envs
    return (getattr(env, "metadata", None) or {}).get("compiled") is True


def _constant(epsilon: float) -> Callable[[int], float]:
    check_number("epsilon", epsilon, most=1)
    return lambda _: epsilon
