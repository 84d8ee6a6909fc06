"""Playing evaluation episodes side by side, so that one forward pass chooses the actions of many.

The episodes are those that one environment would give in turn. That holds only if an episode follows from its seed, so
a copy must first repeat an episode that was played in the usual way.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial
from time import perf_counter
from typing import Any, Self

import gymnasium as gym
import numpy as np

from dqn.policies.policy import Policy as NetworkPolicy
from dqn.policies.policy import SetPolicy
from tdlab.envs.factory import EnvFactory
from tdlab.errors import TdlabError
from tdlab.evaluation.episodes import Episode, EpisodeSoFar, or_all, play, play_episode
from tdlab.evaluation.epsilon import with_epsilon
from tdlab.learner import Policy

_MOST_COPIES, _LEAST_COPIES = 32, 4
_LEAST_STEPS = 2_000  # of an evaluation that is worth it
_SECONDS_FOR_COPIES = 2e-6  # for each step to play, which is a part of what a step saves
_EPISODES_AT_ONCE = 1_024  # whose records wait in memory for their turn
_PULSE_STEPS = 256


class Copies:
    """Up to `most` spare copies of the evaluation environment, which are made when they first pay."""

    def __init__(self, make: Callable[[], gym.Env], most: int) -> None:
        self._make, self._most, self._envs, self._opened = make, most, list[gym.Env](), ExitStack()

    @classmethod
    def of(cls, envs: EnvFactory, env: gym.Env, epsilon: float) -> Self:
        return cls(lambda: with_epsilon(envs(), epsilon), envs.spare_copies(env, _MOST_COPIES))

    def close(self) -> None:
        self._opened.close()

    def can_help(self, policy: Any, played: Episode, episodes: int) -> bool:
        """Whether they can play so many more episodes like `played`, and gain by it."""
        if (
            type(policy) not in (NetworkPolicy, SetPolicy) or policy.has_memory
        ):  # a memory's episodes must begin together
            return False
        steps = len(played.rewards) * episodes
        if min(self._most, episodes) < _LEAST_COPIES or steps < _LEAST_STEPS:
            return False
        deadline, is_tried = perf_counter() + _SECONDS_FOR_COPIES * steps, bool(self._envs)
        with suppress(TdlabError):
            while len(self._envs) < min(self._most, episodes) and (not self._envs or perf_counter() < deadline):
                self._envs.append(self._opened.enter_context(closing(self._make())))
        if not (is_tried or (self._envs and _repeats(policy, self._envs[0], played))):
            self._most = 0
        return min(self._most, len(self._envs)) >= _LEAST_COPIES

    def play(self, policy: Any, seeds: list[int], cap: int, pulse: Callable[[str], None]) -> Iterator[Episode]:
        for first in range(0, len(seeds), _EPISODES_AT_ONCE):
            doing = f"evaluating {len(seeds) - first:,} more episodes, {len(self._envs)} at a time"
            yield from self._play(policy, seeds[first : first + _EPISODES_AT_ONCE], cap, partial(pulse, doing))

    def _play(self, policy: Any, seeds: list[int], cap: int, pulse: Callable[[], None]) -> list[Episode]:
        waiting, episodes, turns = iter(seeds), dict[int, Episode](), 0
        games = [_Game(policy, env, seed, cap) for env, seed in zip(self._envs, waiting, strict=False)]
        is_discrete = isinstance(self._envs[0].action_space, gym.spaces.Discrete)
        while games:
            if turns % _PULSE_STEPS == 0:
                pulse()
            masks = [or_all(policy, *game.latest[:2]) for game in games]
            given = masks if any(mask is not None for mask in masks) else None
            actions, going_on = policy.act_batch([game.latest.observation for game in games], masks=given), []
            for game, action in zip(games, actions.tolist() if is_discrete else actions, strict=True):
                episode = game.step(np.array(action) if isinstance(action, np.generic) else action)
                if episode is None:
                    going_on.append(game)
                    continue
                episodes[episode.seed], seed = episode, next(waiting, None)
                if seed is not None:
                    going_on.append(_Game(policy, game.env, seed, cap))
            games, turns = going_on, turns + 1
        return [episodes[seed] for seed in seeds]


class _Game:
    """An episode in progress. To `play` it stands in for the policy, and takes the actions that it is told."""

    def __init__(self, policy: Any, env: gym.Env, seed: int, cap: int) -> None:
        self.env, self.masked, self._cap = env, policy._masked, cap
        self._steps = play(self, env, seed, cap)  # type: ignore[arg-type]
        self.latest = next(self._steps)
        self._episode = EpisodeSoFar(seed, self.latest)

    def act(self, observation: Any, mask: Any = None) -> Any:
        return self._action

    def step(self, action: Any) -> Episode | None:
        """Returns the episode if it ends here."""
        self._action: Any = action
        self.latest = step = next(self._steps)
        self._episode.add(step)
        if step.terminated or step.truncated or len(self._episode.rewards) == self._cap:
            return self._episode.ended(step)
        return None


def _repeats(policy: Policy, env: gym.Env, played: Episode) -> bool:
    """The copy plays the episode twice, which shows an environment that counts its episodes."""
    return all(play_episode(policy, env, played.seed, len(played.rewards)).is_like(played) for _ in range(2))
