"""The source of steps for environments that answer in their own time, so that none waits for another.

Actions are chosen here, with the latest network, for those that have answered. They then step while the agent learns.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dqn.acting.exploration import Exploration
from dqn.acting.guidance import Following, Guide
from dqn.acting.own_exploration import OwnExploration, own_strategy
from dqn.acting.ray_actor import Call, Failure
from dqn.acting.ray_workers import Answer, RayWorkers
from dqn.acting.recorder import Episode, Recorder
from dqn.acting.survey import survey
from dqn.acting.vector_env import InProcess
from dqn.networks.q_network import QFunction
from dqn.plugins.plugin import Plugin
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.store import ADVICE
from dqn.settings import Rows, Settings
from dqn.spaces.actions import Grid, action_decoder, describe_actions
from dqn.spaces.set_reading import describe

_NOT_RESUMED = "Ray workers can't continue their episodes from a checkpoint, so they start new ones."


class AsyncCollector(Recorder):
    """Stores each worker's steps in the order in which they arrive.

    Attributes:
        lost_episodes: The number of episodes that a failure of their worker has cut short.
    """

    def __init__(self, envs: RayWorkers, *, action_grid: Grid, factored: bool, rows: Rows, **settings: Any) -> None:
        actions, first = describe_actions(envs.action_space, action_grid, factored=factored), envs.probe()
        observations = describe(
            envs.observation_space, actions, rows, lambda count: survey(InProcess([envs.example()]), actions, count)
        )
        super().__init__(observations, actions, envs.count, lambda: first[1], **settings)
        self.envs, self.is_self_play, self.lost_episodes = envs, first[4] is not None, 0
        legal, longest = self.encoder.masks(self.encoder.current), int(settings["exploration_repeat"])
        self._explorations = [Exploration(self._sizes, each[None], longest, self.rng) for each in legal]
        self._following: Following | None = None
        self._decode, self._alone = action_decoder(actions), list(np.arange(self.streams, dtype=np.int64)[:, None])
        self._taken = np.zeros((self.streams, self._history.shape[2]), np.int64)
        self._explored = np.zeros(self.streams, np.int64)
        self._idle, self._observed = list(range(self.streams)), list[int]()  # they need a reset, and an action
        self._ended: list[Episode] = []  # in the latest call of `collect`
        self._failed = self._is_resumed = False

    def describe(self) -> list[str]:
        return ["on Ray workers, whose steps arrive in any order, so the run is not bit-exact"]

    def follow(self, guide: Guide, store: ReplayBuffer) -> None:
        """Before the first step: explore with a guide, whose actions the environments report."""
        self._following = Following(guide, self._results, self._history.shape[2])
        self._fields |= self._following.fields
        store.store.field(ADVICE, self._history.shape[2], np.int32)

    def explore_as(self, settings: Settings) -> Plugin:
        """Before the first step: explore with the user's strategy, which is returned."""
        legal = self.encoder.masks(self.encoder.current)
        strategy = own_strategy(settings, self._sizes, legal[:1])
        self._explorations = [OwnExploration(self._sizes, each[None], strategy, self.rng) for each in legal]
        return strategy

    def collect(
        self, store: ReplayBuffer, steps: int, *, q_values: QFunction, epsilon: Callable[[int], float]
    ) -> list[Episode]:
        """Add the next `steps` steps that arrive to `store`. Returns the episodes that ended in them."""
        if self._is_resumed:
            self._is_resumed = False
            warnings.warn(_NOT_RESUMED, RuntimeWarning, stacklevel=3)
        self._ended, self._failed, last = [], False, self.steps + steps
        while True:
            if self.steps == last or not self.envs.has_answers:
                self._start_episodes()
                self._act(q_values, epsilon(self.steps))
            if self.steps == last:
                return self._ended
            self._store(store, self._next_answer(store))

    def salvage(self) -> list[Episode] | None:
        """The episodes that had ended in a `collect` in which an environment failed. After any other error, None."""
        failed, self._failed = self._failed, False
        return self._ended if failed else None

    def _start_episodes(self) -> None:
        while self._idle:
            self.envs.reset(self._idle.pop(), int(self.rng.integers(2**31)))

    def _act(self, q_values: QFunction, epsilon: float) -> None:
        """Send an action to each worker that waits for one."""
        following, context, encoder = self._following, self.context, self.encoder
        if following:
            epsilon = following.guide.epsilon(epsilon)
        sees_every_step = context is not None and context.sees_every_step
        valued = [each for each in self._observed if self._explorations[each].draw(epsilon) or sees_every_step]
        if context:
            for stream in valued:
                own = slice(stream, stream + 1)
                self._explorations[stream].q[...] = context.q_values(encoder.arrays(encoder.current[own]), own)
        elif valued:
            for stream, q in zip(valued, q_values(*encoder.arrays(encoder.current[valued])), strict=True):
                self._explorations[stream].q[0] = q
        while self._observed:
            stream = self._observed[0]
            exploration = self._explorations[stream]
            actions = exploration.choose()
            if following:
                following.steer_one(stream, exploration, row=0)
            self._taken[stream] = exploration.entries[0]
            self._explored[stream] = exploration.is_random[0] | (following.imposed[stream] if following else 0)
            self.envs.step(self._observed.pop(0), self._decode(actions.tolist()[0]))

    def _next_answer(self, store: ReplayBuffer) -> Answer:
        """Its result is in the step buffer, unless it is a failure."""
        answer = None
        try:
            answer = self.envs.next_answer()
            if not isinstance(answer.value, Failure):
                put = self._results.put_first if answer.call is Call.RESET else self._results.put
                put(answer.worker, answer.value)
        except Exception:
            self._failed = True
            if answer:
                self._abandon_episode(store, answer.worker)
            raise
        return answer

    def _store(self, store: ReplayBuffer, answer: Answer) -> None:
        stream, alone = answer.worker, self._alone[answer.worker]
        if isinstance(answer.value, Failure):
            self.lost_episodes += 1
            self._abandon_episode(store, stream)
            words = f"A Ray worker {answer.value.cause.rstrip('.')}. Its episode is lost, and it starts another."
            warnings.warn(words, RuntimeWarning, stacklevel=1)
        elif answer.call is Call.RESET:
            self._begin_episodes(alone)
            self._observed.append(stream)
        else:
            ended = self._record(store, alone, self._taken, self._explored)
            if self._following:
                self._following.see(alone)
            self._ended += ended
            (self._idle if ended else self._observed).append(stream)

    def _abandon_episode(self, store: ReplayBuffer, stream: int) -> None:
        self._playing[stream] = False
        store.drop_unfinished(stream=stream)
        self._idle.append(stream)

    def state_dict(self) -> dict[str, Any]:
        own = {"explorations": [each.state_dict() for each in self._explorations], "lost_episodes": self.lost_episodes}
        return self._state_with(own | ({"following": self._following.state_dict()} if self._following else {}))

    def load_state_dict(self, state: Mapping[str, Any], store: ReplayBuffer) -> None:
        """Continue from a state, after `store` has loaded its own. Every worker begins a new episode."""
        self._load_shared_state(state, store)
        own, self._idle, self._observed = state["collector"], [], []
        for stream, (exploration, stored) in enumerate(zip(self._explorations, own["explorations"], strict=True)):
            exploration.load_state_dict(stored)
            self._abandon_episode(store, stream)
        if self._following:
            self._following.load_state_dict(own["following"])
        self.lost_episodes, self._failed, self._is_resumed = own["lost_episodes"], False, self.steps > 0
