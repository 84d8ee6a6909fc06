"""The k-armed testbed, and learners that play many copies of it at once."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from tabular.errors import ModelError, SpaceError, between, whole
from tabular.known import require_unwrapped
from tabular.learners.episodes import Episode
from tabular.learners.walker import STATE_FORMAT, Epsilon, EpsilonLike, check_format
from tabular.model.tables import Floats, require_room
from tabular.model.validation import LARGEST_REWARD, as_floats
from tabular.policy import Policy, arrays_of_table
from tabular.spaces import MOST_ACTIONS


class Testbed(gym.Env[int, int]):
    """One state, and an episode is one pull. It pays the arm's mean, plus normal `noise` of that standard deviation.

    The `means` are given, or else `seed` draws one for each of the `arms` from the standard normal distribution.
    """

    __test__ = False  # for pytest, which goes by the name

    def __init__(self, arms: int = 10, noise: float = 1.0, means: Sequence[float] | None = None, seed: int = 0) -> None:
        self.noise, self.drawn = between("noise", noise, 0, LARGEST_REWARD), means is None
        if means is None:
            rng = np.random.default_rng([whole("seed", seed, 0), 1])  # apart from a learner with the same seed
            self.means = rng.standard_normal(whole("arms", arms, 1, MOST_ACTIONS))
        else:
            self.means = as_floats("means", means)
        if self.means.ndim != 1 or not len(self.means) or not (np.abs(self.means) <= LARGEST_REWARD).all():
            raise ModelError(f"means must list a finite number for each arm, not {means!r}.")
        self.observation_space = gym.spaces.Discrete(1)  # type: ignore[assignment]
        self.action_space = gym.spaces.Discrete(len(self.means))  # type: ignore[assignment]
        self.P = {0: {arm: [(1.0, 0, mean, True)] for arm, mean in enumerate(self.means.tolist())}}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[int, dict[str, Any]]:
        super().reset(seed=seed)
        return 0, {}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, Any]]:
        return 0, float(self.np_random.normal(self.means[action], self.noise)), True, False, {}


gym.register("Testbed-v0", f"{__name__}:Testbed")


class Bandit:
    """`runs` independent learners. The first plays `env`, and the others testbeds drawn like it. A step is a pull each.

    An estimate starts at `initial`, and is the mean of its rewards, or with an `lr` moves by that constant step. With
    the chance `epsilon` the arm is random. Otherwise it has the largest estimate + `ucb` · √(ln t / its pulls).
    """

    def __init__(
        self,
        env: gym.Env,
        *,
        steps: int,
        runs: int = 2_000,
        epsilon: EpsilonLike = 0.1,
        lr: float | None = None,
        initial: float = 0.0,
        ucb: float = 0.0,
        seed: int = 0,
    ) -> None:
        if not isinstance(testbed := getattr(env, "unwrapped", None), Testbed):
            raise SpaceError("A bandit learner plays only the k-armed Testbed, since it sees no states.")
        require_unwrapped(env)
        self.steps, self._epsilon, self._noise = 0, Epsilon(epsilon, whole("steps", steps, 1)), testbed.noise
        self._lr, self._ucb = None if lr is None else between("lr", lr, 0, 1), between("ucb", ucb, 0, LARGEST_REWARD)
        self._initial = between("initial", initial, -LARGEST_REWARD, LARGEST_REWARD)
        self._rng = np.random.default_rng(whole("seed", seed, 0, 2**128))
        shape = whole("runs", runs, 1), len(testbed.means)
        require_room(0, 80 * shape[0] * shape[1], f"{shape[0]:,} runs of {shape[1]:,} arms")
        self.means = self._rng.standard_normal(shape) if testbed.drawn else np.tile(testbed.means, (shape[0], 1))
        self.means[0] = testbed.means
        self._gaps = self.means.max(axis=1, keepdims=True) - self.means
        self.q, self._pulls = np.full(shape, self._initial), np.zeros(shape)
        self._latest = np.zeros(3)  # the last step's reward and share of best arms, and the regret so far

    def advance(self, steps: int) -> list[Episode]:
        """An episode for each step, with the mean reward of all runs."""
        return [self._pull(epsilon) for epsilon in self._epsilon(self.steps, whole("steps", steps, 0))]

    def _pull(self, epsilon: float) -> Episode:
        self.steps += 1
        runs, score = len(self.q), self.q
        if self._ucb:
            bonus = self._ucb * np.sqrt(np.log(self.steps) / np.maximum(self._pulls, 1))
            score = np.where(self._pulls > 0, score + bonus, np.inf)
        candidates = (score == score.max(axis=1, keepdims=True)) | (self._rng.random((runs, 1)) < epsilon)
        pulled = np.arange(runs), np.where(candidates, self._rng.random(score.shape), -1).argmax(axis=1)
        reward = self.means[pulled] + self._noise * self._rng.standard_normal(runs)
        self._pulls[pulled] += 1
        self.q[pulled] += (reward - self.q[pulled]) * (1 / self._pulls[pulled] if self._lr is None else self._lr)
        gap = self._gaps[pulled]
        self._latest = np.array([reward.mean(), np.mean(gap == 0), self._latest[2] + gap.mean()])
        return Episode(self.steps, float(self._latest[0]), 1)

    def metrics(self) -> dict[str, float]:
        """Means over the runs: of the last step, and the regret of all steps so far."""
        return dict(zip(("reward", "best_action", "total_regret"), self._latest.tolist(), strict=True))

    results = metrics

    def policy(self) -> Policy:
        """Of the first run, which plays the environment's own arms."""
        q: Floats = self.q[:1]
        return Policy(range(1), range(q.size), arrays_of_table(q, np.ones(q.shape, bool), [q.argmax()]))

    def describe(self) -> dict[str, str]:
        update = "sample averages" if self._lr is None else f"step size {self._lr:g}"
        return {
            "testbed": f"{self.q.shape[0]:,} runs at once, of {self.q.shape[1]:,} arms; the first gives the policy",
            "update": f"{update}, from {self._initial:g}",
            "exploration": str(self._epsilon) + f", upper confidence bound {self._ucb:g}" * (self._ucb > 0),
        }

    def state_dict(self) -> dict[str, Any]:
        arrays = {"means": self.means, "q": self.q, "pulls": self._pulls, "latest": self._latest}
        return {"format": STATE_FORMAT, "steps": self.steps, "rng": self._rng.bit_generator.state, **arrays}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        check_format(state)
        if state["q"].shape != self.q.shape:
            raise ModelError("This state is of a bandit with other runs or arms. Build one with its settings.")
        self.steps, self._rng.bit_generator.state = int(state["steps"]), state["rng"]
        self.means, self.q, self._pulls, self._latest = (
            np.array(state[key]) for key in ("means", "q", "pulls", "latest")
        )
        self._gaps = self.means.max(axis=1, keepdims=True) - self.means
