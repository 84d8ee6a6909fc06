"""One run of an agent at its defaults, with no evaluation on the way, and the score of its final policy."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gymnasium as gym

import tabular
from benchmarks.beyond.tasks import Tanks, deep_sea, memory_length, position_only_cartpole, tiger
from benchmarks.untuned.episodes import EPISODES, mean_return
from tdlab.config.composing import compose_request
from tdlab.training.agents import build_learner

SEEDS, _TIGER_EPISODES = 5, 500


@dataclass(frozen=True)
class Case:
    agent: str
    make: Callable[[], gym.Env]
    steps: int = 100_000
    episodes: int = EPISODES
    gamma: float = 0.99

    def learner(self, seed: int, overrides: Sequence[str] = ()) -> Any:
        request = [f"agent={self.agent}", "preset=none", f"steps={self.steps}", f"seed={seed}", *overrides]
        return build_learner(replace(compose_request(request).config(), gamma=self.gamma), self.make())

    def score(self, policy: Any) -> float:
        """The mean return, which for tiger is discounted. For Tanks, the share of the way from chance to optimum."""
        env = self.make()
        if isinstance(env.unwrapped, tabular.POMDPEnv):
            pomdp = env.unwrapped.pomdp
            return tabular.expected_return(pomdp, policy, observe="observation", episodes=self.episodes).value
        mean = mean_return(env, policy, self.episodes)
        return (mean - env.chance) / (env.optimum - env.chance) if isinstance(env, Tanks) else mean

    def run(self, seed: int) -> dict[str, float]:
        self.learner(seed).advance(2_000)  # which loads or compiles the kernels
        started = time.process_time()
        learner = self.learner(seed)
        learner.advance(self.steps)
        seconds = time.process_time() - started
        return {"score": self.score(learner.policy()), "steps": learner.steps, "seconds": seconds}


CASES = {
    **{f"memory-{length}": Case("drqn", partial(memory_length, length)) for length in (6, 10)},
    "popgym": Case("drqn", position_only_cartpole, 300_000, episodes=50),
    "tiger": Case("drqn", tiger, episodes=_TIGER_EPISODES, gamma=0.95),
    **{f"deep-sea-{size}": Case("bootstrapped", partial(deep_sea, size), episodes=1) for size in (10, 14)},
    "deep-sea-30": Case("bootstrapped", partial(deep_sea, 30), 30 * 10_000, episodes=1),
    "tanks": Case("decqn", Tanks, episodes=500),
    **{
        f"cartpole-{agent}": Case(agent, partial(gym.make, "CartPole-v1"), episodes=20)
        for agent in ("drqn", "bootstrapped", "decqn")
    },
}
