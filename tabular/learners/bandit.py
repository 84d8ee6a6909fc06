"""The k-armed testbed, and learners that play many copies of it at once."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from tabular.arrays.sequences import flattened
from tabular.arrays.tables import Floats
from tabular.arrays.validation import LARGEST_REWARD, as_floats
from tabular.errors import ModelError, SpaceError, number_between, whole_number
from tabular.learners.episodes import Episode
from tabular.learners.epsilon import EpsilonLike, EpsilonSchedule
from tabular.learners.interaction import STATE_FORMAT, check_format
from tabular.memory import require_memory
from tabular.model.wrappers import require_unwrapped
from tabular.policy import Policy, arrays_of_table
from tabular.spaces import MAX_ACTIONS

_DEFAULT_EPSILON = {"start": 0.1, "end": 0.1, "fraction": 1.0}


class Testbed(gym.Env[int, int]):
    """The k-armed bandit testbed (Sutton and Barto, section 2.3), as a Gymnasium environment.

    There is one state, and an episode is one pull. The reward is the arm's mean plus Gaussian noise with the standard
    deviation `noise`. Unless the `means` are given, `seed` draws one for each of the `arms` from the standard normal
    distribution.
    """

    __test__ = False  # for pytest, which goes by the name

    def __init__(self, arms: int = 10, noise: float = 1.0, means: Sequence[float] | None = None, seed: int = 0) -> None:
        self.noise = number_between("noise", noise, 0, LARGEST_REWARD)
        self.drawn = means is None
        if means is None:
            rng = np.random.default_rng([whole_number("seed", seed, 0), 1])  # apart from a learner with the same seed
            self.means = rng.standard_normal(whole_number("arms", arms, 1, MAX_ACTIONS))
        else:
            self.means = as_floats("means", flattened(means))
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
    """ε-greedy and UCB action-value methods, run on many testbeds at once.

    There are `runs` independent learners. The first plays `env`, and the others play testbeds drawn like it. One step
    is one pull by each learner.

    An estimate starts at `initial`. It is the sample average of its rewards, or with `lr` it moves by that constant
    step size. With probability `epsilon` the arm is random. Otherwise it maximizes the estimate + `ucb` · √(ln t /
    pulls).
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
        testbed = getattr(env, "unwrapped", None)
        if not isinstance(testbed, Testbed):
            raise SpaceError("A bandit learner plays only the k-armed Testbed, since it sees no states.")
        require_unwrapped(env)
        self.steps = 0
        self._epsilon = EpsilonSchedule(epsilon, whole_number("steps", steps, 1), _DEFAULT_EPSILON)
        self._noise = testbed.noise
        self._lr = None if lr is None else number_between("lr", lr, 0, 1)
        self._ucb = number_between("ucb", ucb, 0, LARGEST_REWARD)
        self._initial = number_between("initial", initial, -LARGEST_REWARD, LARGEST_REWARD)
        self._rng = np.random.default_rng(whole_number("seed", seed, 0, 2**128))
        shape = whole_number("runs", runs, 1), len(testbed.means)
        require_memory(0, 80 * shape[0] * shape[1], f"{shape[0]:,} runs of {shape[1]:,} arms")
        self.means = self._rng.standard_normal(shape) if testbed.drawn else np.tile(testbed.means, (shape[0], 1))
        self.means[0] = testbed.means
        self._gaps = self.means.max(axis=1, keepdims=True) - self.means
        self.q = np.full(shape, self._initial)
        self._pulls = np.zeros(shape)
        self._latest = np.zeros(3)  # the last step's reward and share of best arms, and the regret so far

    def advance(self, steps: int) -> list[Episode]:
        """Take `steps` more steps. Each gives one episode, whose reward is the mean over all runs."""
        return [self._pull(epsilon) for epsilon in self._epsilon(self.steps, whole_number("steps", steps, 0))]

    def _pull(self, epsilon: float) -> Episode:
        self.steps += 1
        runs = len(self.q)
        score = self.q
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
        """Return the last step's reward and share of optimal actions, and the cumulative regret, as means over runs."""
        return dict(zip(("reward", "best_action", "total_regret"), self._latest.tolist(), strict=True))

    results = metrics

    def policy(self) -> Policy:
        """Return the greedy policy of the first run, which plays the environment's own arms."""
        q: Floats = self.q[:1]
        return Policy(range(1), range(q.size), arrays_of_table(q, np.ones(q.shape, bool), [q.argmax()]))

    def describe(self) -> dict[str, str]:
        """Describe the learner's settings in words, by topic."""
        update = "sample averages" if self._lr is None else f"step size {self._lr:g}"
        exploration = str(self._epsilon)
        if self._ucb:
            exploration += f", upper confidence bound {self._ucb:g}"
        return {
            "testbed": f"{self.q.shape[0]:,} runs at once, of {self.q.shape[1]:,} arms; the first gives the policy",
            "update": f"{update}, from {self._initial:g}",
            "exploration": exploration,
        }

    def state_dict(self) -> dict[str, Any]:
        """Return everything that the rest of the run depends on."""
        arrays = {"means": self.means, "q": self.q, "pulls": self._pulls, "latest": self._latest}
        return {"format": STATE_FORMAT, "steps": self.steps, "rng": self._rng.bit_generator.state, **arrays}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from the `state_dict` of a bandit with the same settings."""
        check_format(state)
        if state["q"].shape != self.q.shape:
            raise ModelError("This state is of a bandit with other runs or arms. Build one with its settings.")
        self.steps = int(state["steps"])
        self._rng.bit_generator.state = state["rng"]
        self.means, self.q, self._pulls, self._latest = (
            np.array(state[key]) for key in ("means", "q", "pulls", "latest")
        )
        self._gaps = self.means.max(axis=1, keepdims=True) - self.means
