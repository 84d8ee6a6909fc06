"""The simulator that a planner gets for a continuous environment: its own, the user's, or one learned in rounds."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import tabular
from tabular.continuous.simulator import first_states
from tdlab.config.schema import Config
from tdlab.errors import TdlabError, library_errors

Answer = tabular.Solution | tabular.FittedValues

_LEARNING_KEYS = ("noise", "features", "degree", "centres", "width", "neighbours")
_KINDS = {"linear": "linear", "features": "linear in features", "local": "locally weighted"}


def policy_of(answer: Answer) -> tabular.Policy | tabular.Lookahead:
    return tabular.Policy.of(answer) if isinstance(answer, tabular.Solution) else answer.policy


class Simulation:
    """The constructor checks the settings, so that a mistake is refused before any rollout is collected."""

    def __init__(self, config: Config, env: gym.Env, grid: dict[str, Any], *, cells: bool) -> None:
        self._config, self._env, self.steps = config, env, 0
        settings, self._given = config.simulator, None
        with library_errors("simulator.", ("function",)):
            if settings.function:
                flags: dict[str, Any] = {"deterministic": settings.deterministic, "batched": settings.batched}
                spaces = env.observation_space, env.action_space
                self._given = tabular.Simulator(settings.function, *spaces, **flags, starts=first_states(env))
            elif settings.kind == "exact":
                self._given = self._exact()
            self.spaces = tabular.spaces.Spaces.of(env, grid, cells=cells)

    def _exact(self) -> tabular.Simulator:
        try:
            return tabular.Simulator.of(self._env)
        except tabular.ModelError as error:
            raise TdlabError(
                f"{error} Learn one from rollouts with simulator.kind=linear, features or local, give your own with"
                " simulator.function=module:function, or use a learner such as agent=dqn."
            ) from error

    def describe(self) -> dict[str, str]:
        settings, steps = self._config.simulator, self._config.steps
        if self._given:
            return {"simulator": settings.function or "the environment's own equations"}
        noise = " with noise" if settings.noise else ""
        rounds = f" in {settings.rounds} rounds" if settings.rounds > 1 else ""
        return {"simulator": f"{_KINDS[settings.kind]}{noise}, from {steps:,} steps{rounds}"}

    def plan(self, solve: Callable[[tabular.Simulator], Answer]) -> Answer:
        """Each round after the first collects with the last plan, which shows the model where that plan goes wrong."""
        if self._given:
            return solve(self._given)
        config, settings = self._config, self._config.simulator
        learning: dict[str, Any] = {key: getattr(settings, key) for key in _LEARNING_KEYS}
        seeds, rounds = np.random.default_rng(config.seed), min(settings.rounds, config.steps)
        rollouts, policy = None, None
        for number in range(1, rounds + 1):
            steps, seed = config.steps * number // rounds - self.steps, int(seeds.integers(2**62))
            with library_errors("simulator.", _LEARNING_KEYS):
                new = tabular.Rollouts.collect(self._env, steps, policy=policy, epsilon=settings.epsilon, seed=seed)
                rollouts, self.steps = rollouts + new if rollouts else new, self.steps + steps
                simulator = tabular.LearnedSimulator(rollouts, settings.kind, **learning)
            answer = solve(simulator)
            policy = policy_of(answer)
        return answer
