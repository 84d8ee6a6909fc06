"""What a goal task would have paid for another goal, and whether it would have ended there."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.errors import NonFiniteError, SettingError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class OnGoals:
    """An environment's `compute_reward` or `compute_terminated`, for arrays of achieved and desired goals.

    It is called once for them all if that gave the right answers for the `examples`, and otherwise for each pair.
    """

    def __init__(self, function: Callable[..., Any], info: Mapping[str, Any], *examples: NDArray) -> None:
        self._function, self._info, self.is_batched = function, info, False
        wanted = self(*examples)
        for self._info_is_batched in True, False:  # Stable-Baselines3 passes an array of dicts, and others one dict
            try:
                found = self._at_once(*examples)
            except Exception:
                continue
            if found.shape == wanted.shape and np.allclose(found, wanted, rtol=1e-5):
                self.is_batched = True
                break

    def __call__(self, achieved: NDArray, desired: NDArray) -> Floats:
        if self.is_batched and len(achieved) > 1:
            return self._at_once(achieved, desired)
        pairs = zip(achieved, desired, strict=True)
        return np.array([self._function(*pair, self._info) for pair in pairs], float).reshape(len(achieved))

    def _at_once(self, achieved: NDArray, desired: NDArray) -> Floats:
        info = np.full(len(achieved), self._info, object) if self._info_is_batched else self._info
        return np.asarray(self._function(achieved, desired, info), float)


class GoalTask:
    """`says_ends` is the environment's own `compute_terminated`, and `goal_ends` the user's word, which overrules it.

    Without either, a goal ends an episode where its reward is above that of every real step after which one went on.
    That takes a real episode that ended so, unless the reward is sparse: then it holds until a real step refutes it.
    """

    def __init__(self, reward: OnGoals, says_ends: OnGoals | None, goal_ends: bool | None, *examples: NDArray) -> None:
        self._reward, self._says_ends, self._goal_ends = reward, says_ends if goal_ends is None else None, goal_ends
        self.has_other_rewards = False  # such as the cost of an action, which no goal changes
        self._went_on, self._best_end = (math.inf, -math.inf), -math.inf  # the goal rewards of real steps
        self._other_rewards: tuple[float, float] | None = math.inf, -math.inf  # on the way; None once it has warned
        rewards, reached = reward(*examples), np.array([np.array_equal(*pair) for pair in zip(*examples, strict=True)])
        self._goal = examples[1][-1:]
        self.prize, self._miss = float(rewards[reached].min()), float(rewards[~reached].min(initial=math.inf))
        is_sparse = set(rewards.tolist()) == {self.prize, self._miss} and self.prize > self._miss
        self.has_a_prize = is_sparse and self.prize != 0
        if self.prize <= self._miss < math.inf:
            _warn(
                "compute_reward pays no more for a goal that is reached than for one that is not. It must work the"
                " reward out from its two arguments, and not from the environment's state or from info."
            )

    def as_costs(self, gamma: float) -> tuple[float, float]:
        """The offset and the unit in which a sparse task's values are those of one that pays −1 until the goal."""
        if self._says_ends:
            ends = bool(self._says_ends(self._goal, self._goal)[0])
        else:
            ends = self._went_on[1] < self.prize if self._goal_ends is None else self._goal_ends
        offset = self.prize if ends else self.prize / (1 - gamma)
        return offset, (1 - gamma) * offset - self._miss

    def rewards(self, achieved: NDArray, desired: NDArray) -> Floats:
        rewards = self._reward(achieved, desired)
        if not np.isfinite(rewards).all():
            raise NonFiniteError("compute_reward gave NaN or an infinite reward for a relabelled goal.")
        return rewards

    def see(self, achieved: NDArray, desired: NDArray, paid: Floats, went_on: Flags, terminated: Flags) -> None:
        """Take note of real steps."""
        rewards, (low, high) = self.rewards(achieved, desired), self._went_on
        self.has_other_rewards |= bool((np.abs(rewards - paid) > 1e-4 * np.abs(paid) + 1e-6).any())
        if self._other_rewards:
            self._look_for_a_bonus(paid - rewards, rewards >= self.prize, *self._other_rewards)
        going_on = rewards[went_on & ~terminated]
        self._went_on = float(going_on.min(initial=low)), float(going_on.max(initial=high))
        self._best_end = float(rewards[terminated].max(initial=self._best_end))

    def _look_for_a_bonus(self, others: Floats, reached: Flags, low: float, high: float) -> None:
        low, high = self._other_rewards = others[~reached].min(initial=low), others[~reached].max(initial=high)
        if low <= high and (others[reached] > high + (high - low) + abs(self.prize - self._miss)).any():
            self._other_rewards = None
            _warn("A step pays a bonus at its goal that compute_reward leaves out. Move the bonus into compute_reward.")

    def ends(self, achieved: NDArray, desired: NDArray, rewards: Floats) -> Flags:
        """Whether reaching each of these ends an episode that has that goal. `rewards` are those of the pairs."""
        if self._says_ends:
            return self._says_ends(achieved, desired).astype(bool)
        low, high = self._went_on
        is_shown = self._best_end > high > -math.inf or low == high
        ends = rewards > high if is_shown and self._goal_ends is not False else np.zeros(len(rewards), bool)
        return ends | (rewards >= self.rewards(desired, desired)) if self._goal_ends else ends

    def in_words(self) -> str:
        if self._says_ends:
            return "compute_terminated says where a goal ends an episode"
        return {
            None: "its real episodes show whether a goal ends one",
            True: "reaching a goal ends an episode",
            False: "reaching a goal ends no episode",
        }[self._goal_ends]

    def state_dict(self) -> dict[str, Any]:
        extremes = np.array([*self._went_on, self._best_end])
        return {"has_other_rewards": self.has_other_rewards, "extremes": extremes}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        low, high, self._best_end = np.asarray(state["extremes"]).tolist()
        self._went_on, self.has_other_rewards = (low, high), bool(state["has_other_rewards"])


def _warn(cause: str) -> None:
    warnings.warn(f"{cause} Otherwise hindsight gives other goals the wrong reward.", RuntimeWarning, stacklevel=2)


def refusal(name: str, error: Exception) -> SettingError:
    return SettingError(
        f"Hindsight calls {name}(achieved_goal, desired_goal, info), which raised {type(error).__name__}: {error}."
        " It must take one pair of goals, and return one value."
    )
