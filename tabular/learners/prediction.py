"""The values of a given policy from its own episodes: by TD(0), or from whole returns (Monte Carlo)."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from tabular.errors import between, one_of
from tabular.jit import subroutine, worth_compiling
from tabular.learners.episodes import Episodes
from tabular.learners.kernels import FOLLOW, NONE, Steps
from tabular.learners.loops import Backlog, empty_steps
from tabular.learners.walker import Files, Update, Walker
from tabular.model.chances import chances_table
from tabular.model.tables import Floats
from tabular.model.validation import LARGEST_REWARD
from tabular.policy import Policy
from tabular.spaces import GridLike

_METHODS = {"td0": ("TD(0)", 0.6), "monte_carlo": ("first-visit Monte Carlo", 1.0)}  # and the default lr_decay


class _Estimates(NamedTuple):
    """By state, a column for each action's Q and a last one for V."""

    value: Floats
    updates: NDArray[np.int64]
    seen_at: NDArray[np.int64]  # the first row of this episode that has it, or NONE


@subroutine
def _move_toward(update: Update, estimates: _Estimates, state: int, column: int, target: float) -> None:
    estimates.updates[state, column] += 1
    alpha = update.lr * float(estimates.updates[state, column]) ** -update.lr_decay
    estimates.value[state, column] += alpha * (target - estimates.value[state, column])


@subroutine
def _value_after(estimates: _Estimates, steps: Steps, row: int) -> float:
    """A time limit ends no return, so what it cut off is estimated."""
    return 0.0 if steps.terminated[row] else float(estimates.value[steps.after[row], -1])


def _td0(update: Update, estimates: _Estimates, steps: Steps) -> None:
    """Toward r + γ V(s′)."""
    for row in range(len(steps.state)):
        target = steps.reward[row] + update.gamma * _value_after(estimates, steps, row)
        _move_toward(update, estimates, steps.state[row], steps.action[row], target)
        _move_toward(update, estimates, steps.state[row], -1, target)


def _monte_carlo(update: Update, estimates: _Estimates, steps: Steps) -> None:
    """Toward the return that followed an episode's first visit. `steps` are whole episodes."""
    first = 0
    for last in range(len(steps.state)):
        for column in int(steps.action[last]), -1:
            if estimates.seen_at[steps.state[last], column] == NONE:
                estimates.seen_at[steps.state[last], column] = last
        if not steps.ended[last]:
            continue
        following = _value_after(estimates, steps, last)
        for row in range(last, first - 1, -1):
            following = steps.reward[row] + update.gamma * following
            for column in int(steps.action[row]), -1:
                if estimates.seen_at[steps.state[row], column] == row:
                    estimates.seen_at[steps.state[row], column] = NONE
                    _move_toward(update, estimates, steps.state[row], column, following)
        first = last + 1


class Prediction:
    """Follows `policy` on `env` for `steps`, and estimates its values by the `method` td0 or monte_carlo.

    `policy` is what `policy_evaluation` takes. A value's n-th update has the step size lr / n^lr_decay. An `lr_decay`
    of None is 0.6 for td0, and for monte_carlo 1, which averages the returns.
    """

    def __init__(
        self,
        env: gym.Env,
        *,
        steps: int,
        policy: Any = "uniform",
        method: str = "td0",
        gamma: float = 0.99,
        lr: float = 1.0,
        lr_decay: float | None = None,
        initial: float = 0.0,
        seed: int = 0,
        grid: GridLike = None,
        compiled: bool = True,
    ) -> None:
        self._method, default = _METHODS[one_of("method", method, _METHODS)]
        self._update = update = Update(FOLLOW, gamma, lr, default if lr_decay is None else lr_decay).checked()
        initial = between("initial", initial, -LARGEST_REWARD, LARGEST_REWARD)
        self._walker = walker = Walker(env, update, steps=steps, epsilon=1, seed=seed, grid=grid, compiled=compiled)
        walker.agent.q[0] = chances_table(policy, walker.states, walker.actions)
        if walker.mdp:
            walker.agent.q[0, walker.mdp.terminal] = 1 / walker.spaces.n_actions
        shape = walker.spaces.n_states, walker.spaces.n_actions + 1
        self._estimates = _Estimates(np.full(shape, initial), np.zeros(shape, np.int64), np.full(shape, NONE))
        self._waits, self._last_step = method == "monte_carlo", steps
        self._waiting = Backlog()  # the episode in progress
        self._learn = partial(worth_compiling(_monte_carlo if self._waits else _td0, steps), update, self._estimates)
        self._learn(empty_steps(0))

    @property
    def steps(self) -> int:
        return self._walker.loop.taken

    @property
    def values(self) -> Floats:
        """A copy of V, by state."""
        return self._estimates.value[:, -1].copy()

    @property
    def evaluated_policy(self) -> Floats:
        """By state, each action's weight. Among the legal ones, the chances are in proportion to it."""
        return np.array(self._walker.agent.q[0])

    def advance(self, steps: int) -> Episodes:
        episodes = self._walker.walk(steps, self._learn_whole_episodes if self._waits else self._learn)
        if self._waits and self.steps >= self._last_step and not self._estimates.updates.any():
            message = "No episode has ended, so Monte Carlo has learned nothing. Give a time limit, or use td0."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return episodes

    def _learn_whole_episodes(self, steps: Steps) -> None:
        self._waiting.append(steps)
        if steps.ended.any():
            joined = self._waiting.joined()
            stop = np.flatnonzero(joined.ended)[-1] + 1
            self._learn(Steps._make(column[:stop] for column in joined))
            self._waiting = Backlog([Steps._make(column[stop:] for column in joined)])

    def metrics(self) -> dict[str, float]:
        return {"pairs_tried": int(np.count_nonzero(self._estimates.updates[:, :-1]))}

    def policy(self) -> Policy:
        """Of the actions that the evaluated policy may take, the one of highest Q. So a deterministic one is itself."""
        return self._walker.policy(self._estimates.value[:, :-1], self._actions())

    def _actions(self) -> Any:
        taken = self._walker.loop.ever_legal & (self._walker.agent.q[0] > 0)
        choices = taken | ~taken.any(axis=1, keepdims=True)
        return self._walker.greedy(np.where(choices, self._estimates.value[:, :-1], -np.inf))

    def files(self) -> Files:
        return self._walker.values_file(self.values, self._actions())

    def describe(self) -> dict[str, str]:
        return self._walker.describe() | {"update": f"{self._method}, step size {self._update.step_size()}"}

    def state_dict(self) -> dict[str, Any]:
        estimates = {"value": self._estimates.value, "updates": self._estimates.updates}
        return self._walker.state_dict() | estimates | {"waiting": self._waiting.joined()._asdict()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._walker.load_state_dict(state)
        self._estimates.value[:], self._estimates.updates[:] = state["value"], state["updates"]
        self._waiting = Backlog([Steps(**state["waiting"])] if self._walker.loop.at.length else [])
