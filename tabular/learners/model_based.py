"""Counting what happens, and planning on the model that the counts give."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from tabular.bellman_operators.improvement import improving_policies
from tabular.bellman_operators.operators import bellman
from tabular.errors import between, one_of, whole
from tabular.files.transition_log import Log
from tabular.learners.episodes import Episodes
from tabular.learners.experience import Counts, Experience
from tabular.learners.kernels import EXPLORE, Steps
from tabular.learners.loops import Backlog
from tabular.learners.walker import FALLING, EpsilonLike, Files, TableLearner, Update, Walker
from tabular.model.dynamics import Dynamics
from tabular.model.tables import Floats
from tabular.model.validation import LARGEST_REWARD
from tabular.spaces import GridLike

_PLANNERS = ("value_iteration", "policy_iteration")


class ModelBased(TableLearner):
    """Acts ε-greedily on its last plan. Every `replan_every` steps, and after the last, it solves the estimated model.

    The `planner` starts from the last plan, and stops when no value changes by more than `tol`, or after
    `max_iterations`. Without a discount it is always value iteration, since an estimate need not let episodes end.
    """

    def __init__(
        self,
        env: gym.Env,
        *,
        steps: int,
        gamma: float = 0.99,
        planner: str = "value_iteration",
        replan_every: int = 2_000,
        tol: float = 1e-6,
        max_iterations: int = 1_000,
        epsilon: EpsilonLike = FALLING,
        seed: int = 0,
        grid: GridLike = None,
        compiled: bool = True,
    ) -> None:
        self._gamma, self._every = between("gamma", gamma, 0, 1), whole("replan_every", replan_every, 1)
        self._exact = one_of("planner", planner, _PLANNERS) == "policy_iteration" and gamma < 1
        self._tol, self._most = between("tol", tol, 0, LARGEST_REWARD), whole("max_iterations", max_iterations, 1)
        self._walker = Walker(
            env, Update(EXPLORE), steps=steps, epsilon=epsilon, seed=seed, grid=grid, compiled=compiled
        )
        self._last_step, self._iterations = steps, 0
        self._planned_on, self._since = Experience(self._walker.states, self._walker.actions), Backlog()
        self._values = np.zeros(self._walker.spaces.n_states + 1)

    @property
    def experience(self) -> Experience:
        """Of every step so far."""
        new, self._planned_on.legal = self._since.joined(), self._walker.loop.ever_legal
        return self._planned_on.plus(
            Log(new.state, new.action, new.after, new.reward, new.terminated, np.ones(len(new.state)))
        )

    def advance(self, steps: int) -> Episodes:
        stop, episodes = self.steps + whole("steps", steps, 0), []
        while self.steps < stop:
            due = (self.steps // self._every + 1) * self._every
            due = min(due, self._last_step) if self.steps < self._last_step else due
            episodes.append(self._walker.walk(min(due, stop) - self.steps, self._count).columns)
            if self.steps == due:
                self._replan()
        return Episodes(episodes)

    def _count(self, steps: Steps) -> None:
        self._since.append(steps)
        np.add.at(self._walker.agent.visits[0], (steps.state, steps.action), 1)

    def _replan(self) -> None:
        self._planned_on, self._since = self.experience, Backlog()
        model = self._planned_on.dynamics(self._gamma, legal := self._walker.loop.ever_legal)
        self._values, self._iterations = self._solve(model, self._values)
        self._walker.agent.q[0, legal] = model.pair_values(self._values)[:-1]

    def _solve(self, model: Dynamics, values: Floats) -> tuple[Floats, int]:
        rounds = improving_policies(model, bellman(model, values, threads=1)[1], threads=1) if self._exact else None
        for iteration in range(1, self._most + 1):
            if rounds:
                _, before, values, last = next(rounds)
            else:
                before, values, last = values, bellman(model, values, in_place=True)[0], False
            if last or np.abs(values - before).max() <= self._tol:
                return values, iteration
        return values, self._most

    def metrics(self) -> dict[str, float]:
        return super().metrics() | {"plan_iterations": self._iterations}

    def files(self) -> Files:
        return super().files() | {"experience.csv": self.experience.save}

    def describe(self) -> dict[str, str]:
        planning = f"{_PLANNERS[self._exact].replace('_', ' ')} on the counts, every {self._every:,} steps"
        return super().describe() | {"planning": planning}

    def state_dict(self) -> dict[str, Any]:
        own = {"counts": self._planned_on.counts._asdict(), "since": self._since.joined()._asdict()}
        return super().state_dict() | own | {"values": self._values, "iterations": self._iterations}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        super().load_state_dict(state)
        self._planned_on = Experience(self._walker.states, self._walker.actions, Counts(**state["counts"]))
        self._since, self._values = Backlog([Steps(**state["since"])]), np.array(state["values"])
        self._iterations = int(state["iterations"])
