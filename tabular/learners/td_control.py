"""Q-learning, SARSA and expected SARSA, each with one table or two. The update itself is `kernels.learn`."""

import os

import gymnasium as gym

from tabular.errors import between, one_of, true_or_false
from tabular.learners import kernels
from tabular.learners.episodes import Episodes
from tabular.learners.walker import FALLING, EpsilonLike, TableLearner, Update, Walker
from tabular.model.validation import LARGEST_REWARD
from tabular.spaces import GridLike

_RULES = {"q_learning": kernels.Q_LEARNING, "sarsa": kernels.SARSA, "expected_sarsa": kernels.EXPECTED_SARSA}


class TDControl(TableLearner):
    """Learns Q-values on `env`, ε-greedily. `steps` is the length of the whole run, over which ε is laid out.

    `epsilon` is a number, or a dict of `start`, `end` and `fraction`. A pair's n-th update has the step size
    lr / n^lr_decay. Every value begins at `initial`, and a high one draws the learner to what it has not tried.
    """

    def __init__(
        self,
        env: gym.Env,
        *,
        steps: int,
        rule: str = "q_learning",
        double: bool = False,
        gamma: float = 0.99,
        lr: float = 1.0,
        lr_decay: float = 0.6,
        epsilon: EpsilonLike = FALLING,
        initial: float = 0.0,
        seed: int = 0,
        grid: GridLike = None,
        compiled: bool = True,
    ) -> None:
        self._rule, tables = one_of("rule", rule, _RULES), 1 + true_or_false("double", double)
        self._update = update = Update(_RULES[rule], gamma, lr, lr_decay, tables).checked()
        self._initial = between("initial", initial, -LARGEST_REWARD, LARGEST_REWARD)
        self._walker = Walker(env, update, steps=steps, epsilon=epsilon, seed=seed, grid=grid, compiled=compiled)
        self._walker.agent.q[:] = self._initial

    def advance(self, steps: int) -> Episodes:
        """Take `steps` more steps, learning on the way. Returns the episodes that ended in them."""
        return self._walker.walk(steps)

    def start_from(self, path: str | os.PathLike[str]) -> None:
        """Take the Q-values of a saved policy. The counts of visits stay as they are."""
        self._walker.agent.q[:] = self._walker.stored_q(path, self._initial)

    def describe(self) -> dict[str, str]:
        rule = "double " * (self._update.tables > 1) + self._rule
        return super().describe() | {"update": f"{rule}, step size {self._update.step_size()}, from {self._initial:g}"}
