"""Deep Q-learning (Mnih et al., 2015): act ε-greedily, store the steps, and descend on the TD loss."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import gymnasium as gym
import torch
from torch import nn

from dqn.acting.collector import Envs
from dqn.acting.external_loop import EnvSpaces
from dqn.acting.guidance import Guide
from dqn.acting.ray_workers import RayWorkers
from dqn.acting.recorder import Episode
from dqn.assembly.agent_state import AgentState
from dqn.assembly.building import assemble
from dqn.errors import NonFiniteError, check_count
from dqn.logs.dataset import Dataset
from dqn.settings import Network
from dqn.spaces.actions import Grid


class DQN(AgentState):
    """Learns Q-values on `env`. `steps` is the length of the whole run, over which the schedules are laid out.

    `env` is one environment or several: a list, a vector environment or `Subprocesses`. `network` is a `Network`, or a
    torch module of your own, which is trained in place. `action_grid` is the number of points on each axis of a Box
    action space. During a call, torch and BLAS have `threads` threads, and None leaves them as they are. The other
    keywords are the fields of `Settings`, among them your own parts. `tdlab.train` passes a log as `env`, with
    `offline`, or as `demonstrations`, and it passes the `guide`. With `criterion="average"`, the agent seeks the most
    reward a step in a task that never terminates, and `gamma` is not used.
    """

    def __init__(
        self,
        env: Envs | RayWorkers | EnvSpaces | Dataset,
        *,
        steps: int,
        gamma: float = 0.99,
        seed: int = 0,
        device: str | torch.device = "auto",
        engine: str = "auto",
        network: Network | Mapping[str, Any] | nn.Module | None = None,
        action_grid: Grid = None,
        threads: int | None = 1,
        demonstrations: Dataset | None = None,
        guide: Guide | None = None,
        criterion: str = "discounted",
        **keywords: Any,
    ) -> None:
        build = partial(assemble, env, keywords, steps=steps, gamma=gamma, seed=seed, demonstrations=demonstrations)
        build = partial(build, network=network, action_grid=action_grid, device=device, engine=engine, threads=threads)
        super().__init__(partial(build, guide=guide, criterion=criterion, new_agent=DQN))
        self._ended: list[Episode] = []  # in the latest call of `advance`

    def advance(self, steps: int) -> list[Episode]:
        """Take `steps` more environment steps, learning on the way. Returns the episodes that ended in them."""
        check_count("steps", steps, least=0)
        actor, store, learner, timetable = self._parts.playing(), *self._parts[1:4]
        self._ended, last = [], actor.steps + steps
        try:
            with learner.learning():
                while (step := actor.steps) < last:
                    count = min(timetable.next_stop(step), last) - step
                    self._ended += actor.collect(store, count, q_values=learner.q_values, epsilon=timetable.epsilon)
                    self._parts.learn(step, actor.steps)
        except NonFiniteError as error:
            raise NonFiniteError(f"Step {self.steps:,}: {error}") from None
        return self._ended

    def salvage(self) -> list[Episode] | None:
        """Take back the step at which an environment failed, and return the episodes that had ended in that `advance`.

        `state_dict` then gives a state from which that step is tried again. After any other error this returns None.
        """
        episodes = self._parts.playing().salvage()
        if episodes is None:
            return None
        with self._parts.updater.learning():  # leaving it adds up the metrics, which the error had cut short
            return self._ended + episodes

    @classmethod
    def from_spaces(
        cls, observation_space: gym.Space, action_space: gym.Space, *, streams: int = 1, masks: bool = True, **rest: Any
    ) -> Self:
        """An agent with no environment, for a loop of your own that calls `act` and `observe` in turns.

        `streams` is the number of episodes that go on side by side. `masks=False` saves the memory of storing action
        masks. The other arguments are those of `DQN`, and `steps` is required.
        """
        return cls(EnvSpaces(observation_space, action_space, streams, masks), **rest)

    def act(self, observation: Any, *, mask: Any = None, stream: int = 0) -> Any:
        """An ε-greedy action, among those where `mask` is nonzero. Tell `observe` what it led to."""
        actor, learner, timetable = self._parts.told(), self._parts.updater, self._parts.timetable
        with learner.exploring():
            return actor.act(observation, mask, stream, learner.q_values, timetable.epsilon(actor.steps))

    def observe(
        self,
        observation: Any,
        action: Any,
        reward: float,
        next_observation: Any,
        terminated: bool,
        truncated: bool,
        *,
        next_mask: Any = None,
        stream: int = 0,
    ) -> Episode | None:
        """Store the step that followed `act`, and learn when it is time. Returns the episode if it ends here.

        `action` is the one that was really taken, which may differ from what `act` chose.
        """
        actor, store, timetable = self._parts.told(), self._parts.buffer, self._parts.timetable
        before, step = actor.steps, (observation, action, reward, next_observation, terminated, truncated)
        episode = actor.observe(store, stream, step, next_mask)
        self._parts.learn(before, actor.steps)
        timetable.warn_past_the_end(actor.steps)
        return episode

    def abandon_episode(self, *, stream: int = 0) -> None:
        """Give up an episode that `observe` can't finish, so that the next `act` begins a new one."""
        self._parts.told().abandon_episode(self._parts.buffer, stream)
