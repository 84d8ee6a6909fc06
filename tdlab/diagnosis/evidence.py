"""What is known about a finished run. Whatever costs time is gathered only when a check asks for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import dqn
from tdlab.config.schema import Config
from tdlab.diagnosis.baselines import Actions, ConstantPolicy, RandomPolicy
from tdlab.diagnosis.samples import MANY_TESTS, Sample, margin
from tdlab.envs.factory import EnvFactory
from tdlab.evaluation.episodes import Episode, play_episode
from tdlab.evaluation.evaluator import Evaluator
from tdlab.evaluation.regret import Regret
from tdlab.learner import Policy
from tdlab.runs.stored import stored_episodes

_RANDOM_SHARE = 0.05  # of the run's steps, the most that random play takes
_CONSTANT_SHARE = 0.025  # and each of the two constant policies
_SHORT_RUN = 20_000  # steps; a shorter run gets this one's shares, if its final evaluation took that many steps
_RANDOM_BRANCH = 1_000_003  # of the run's seed, beside those of evaluation
_STAGES = 10
_LEAST_IN_A_STAGE = 10  # episodes
_LEAST_TO_STOP_EARLY = 3


@dataclass
class Evidence:
    config: Config
    policy: Policy  # the final one
    episodes: Sequence[Episode]  # of the final evaluation
    evaluations: Sequence[tuple[int, float]]  # the step and mean return of each periodic one
    regret: Regret | None  # where the model is known
    envs: EnvFactory
    evaluator: Evaluator
    folder: Path
    logged_returns: Any = None  # of the episodes that an offline agent learned from

    @cached_property
    def final(self) -> Sample:
        return Sample.of([episode.total for episode in self.episodes])

    @cached_property
    def constant_reward(self) -> float | None:
        """The reward of every step of the final evaluation, if they were all the same."""
        first = float(self.episodes[0].rewards[0])
        return first if all((episode.rewards == first).all() for episode in self.episodes) else None

    @cached_property
    def training_returns(self) -> NDArray[np.float64]:
        return np.array(stored_episodes(self.folder), float)

    @cached_property
    def stages(self) -> list[NDArray[np.float64]]:
        """The training episodes' returns in up to ten consecutive parts."""
        returns = self.training_returns
        if not len(returns):
            return []
        return np.array_split(returns, min(max(len(returns) // _LEAST_IN_A_STAGE, 1), _STAGES))

    @cached_property
    def training_std(self) -> float:
        """The largest of any stage. Training has far more episodes than evaluation, so it has seen the rare rewards."""
        return max((Sample.of(stage).std for stage in self.stages), default=0.0)

    @cached_property
    def actions(self) -> Actions | None:
        factored = self.config.agent.traits.is_factored
        try:
            return Actions(self.evaluator.env.action_space, self.envs.action_grid, factored=factored)
        except dqn.SettingError:
            return None

    @cached_property
    def random(self) -> Sample | None:
        """Random play on the final evaluation's seeds, which stops as soon as the final policy is clearly better."""
        returns = []
        for episode in self.random_episodes():
            returns.append(episode.total)
            sample = Sample.of(returns)
            ahead = self.final.mean - sample.mean > margin(self.final, sample, z=MANY_TESTS)
            if ahead and len(returns) >= _LEAST_TO_STOP_EARLY:
                break
        return Sample.of(returns) if returns else None

    def random_episodes(self) -> Iterator[Episode]:
        if self.actions:
            rng = np.random.default_rng(np.random.SeedSequence(self.config.seed, spawn_key=[_RANDOM_BRANCH]))
            yield from self._play(RandomPolicy(self.actions, rng), _RANDOM_SHARE)

    def constant_policies(self) -> Iterator[Sample]:
        """The returns of always taking the first legal action, and then the last."""
        if self.actions:
            for position in 0, -1:
                episodes = self._play(ConstantPolicy(self.actions, position), _CONSTANT_SHARE)
                returns = [episode.total for episode in episodes]
                if returns:
                    yield Sample.of(returns)

    def _play(self, policy: Any, share: float) -> Iterator[Episode]:
        """Whole episodes within that share of the run's steps."""
        env, evaluated_steps = self.evaluator.env, sum(len(episode.rewards) for episode in self.episodes)
        cap, budget = self.evaluator.cap, int(share * self.config.steps)
        if not self.evaluator.was_shortened:
            budget = max(budget, min(int(share * _SHORT_RUN), evaluated_steps))
        self.evaluator.doing = "comparing with simple policies"
        for seed in (episode.seed for episode in self.episodes):
            if budget <= 0:
                return
            episode = play_episode(policy, env, seed, min(cap, budget))
            if episode.capped and budget < cap:
                return
            budget -= len(episode.rewards)
            yield episode
