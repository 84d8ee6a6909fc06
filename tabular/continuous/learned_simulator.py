"""A simulator learned from rollouts."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from tabular.arrays.tables import Floats
from tabular.continuous.features import Centres, Features
from tabular.continuous.regression_tree import RegressionTree
from tabular.continuous.rollouts import Rollouts
from tabular.continuous.simulator import Moves, Simulator
from tabular.errors import one_of, require_type, true_or_false, whole_number
from tabular.memory import require_memory

KINDS = ("linear", "features", "local")
MAX_NEIGHBOURS = 1_000
_RIDGE = 1e-6  # on a local fit's slopes, so that an input that is constant nearby gets none
_NEIGHBOURS_AT_ONCE = 200_000
_ROWS_FOR_NOISE = 5_000


class LearnedStep:
    """A learned transition function. `actions` holds the first action and their count, if they are Discrete."""

    def __init__(
        self, arrays: dict[str, Any], actions: list[int] | None, neighbours: int | None, features: Features | None
    ) -> None:
        self.arrays, self._actions, self._neighbours, self._features = arrays, actions, neighbours, features

    def __call__(self, states: Floats, actions: Any, rng: np.random.Generator) -> Moves:
        next_state = self.mean(states, actions)
        noisy = "noise" in self.arrays
        if noisy:
            next_state = next_state + rng.standard_normal(next_state.shape) @ self.arrays["noise"].T
        reward = self._tree("reward")(np.hstack([states, self.encoded(actions), next_state]))
        return Moves(
            next_state, reward, self._tree("end")(next_state) > (rng.random(len(next_state)) if noisy else 0.5)
        )

    def _tree(self, name: str) -> RegressionTree:
        return RegressionTree(*(self.arrays[f"{name}.{field}"] for field in RegressionTree._fields))

    def encoded(self, actions: Any) -> Floats:
        if self._actions is None:
            return np.asarray(actions, float).reshape(len(actions), -1)
        return np.asarray(actions[:, None] - self._actions[0] == np.arange(self._actions[1]), float)

    def inputs(self, states: Floats) -> Floats:
        return self._features(states) if self._features else states

    def mean(self, states: Floats, actions: Any, leave_out: int = 0) -> Floats:
        arrays = self.arrays
        if self._neighbours is None:
            return np.asarray(self.inputs(states) @ arrays["A"].T + self.encoded(actions) @ arrays["B"].T + arrays["c"])
        queries = np.hstack([states, self.encoded(actions)]) / arrays["scale"]
        parts = np.array_split(queries, -(-len(queries) * self._neighbours // _NEIGHBOURS_AT_ONCE))
        changes: Floats = np.concatenate([self._local_change(part, self._neighbours, leave_out) for part in parts])
        return states + changes

    @cached_property
    def _index(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.arrays["points"])

    def _local_change(self, queries: Floats, neighbours: int, leave_out: int) -> Floats:
        """Predict by locally weighted linear regression around each query."""
        count = min(neighbours + leave_out, len(self.arrays["points"]))
        distance, near = self._index.query(queries, k=list(range(min(1 + leave_out, count), count + 1)))
        reach = np.maximum(distance[:, -1:], 1e-12)
        offsets = (self.arrays["points"][near] - queries[:, None]) / reach[..., None]
        design = np.concatenate([np.ones((*near.shape, 1)), offsets], axis=2)
        weighted = (design * np.exp(-2 * (distance / reach) ** 2)[..., None]).transpose(0, 2, 1)
        ridge = np.diag([0.0, *[_RIDGE] * queries.shape[1]])
        return np.asarray(np.linalg.solve(weighted @ design + ridge, weighted @ self.arrays["changes"][near])[:, 0])

    def stored(self) -> dict[str, Any]:
        features = self._features and self._features.stored()
        return {"actions": self._actions, "neighbours": self._neighbours, "features": features}

    @classmethod
    def restored(cls, stored: Mapping[str, Any], arrays: dict[str, Any], trust: bool) -> "LearnedStep":
        features = stored["features"] and Features.restored(stored["features"], None, trust)
        return cls(arrays, stored["actions"], stored["neighbours"], features)


class LearnedSimulator(Simulator):
    """A simulator fitted to rollouts: least squares for the next state, regression trees for reward and termination.

    The `kind` "linear" is s′ = A s + B a + c, and "features" is s′ = A φ(s) + B a + c, with the features of
    `fitted_value_iteration`. A Discrete action is one-hot encoded, so B has a column for each action and c is 0.
    "local" is locally weighted linear regression on that many nearest `neighbours`. With `noise`, Gaussian noise is
    added with the `covariance` of the fit's residuals.
    """

    def __init__(
        self,
        rollouts: Rollouts,
        kind: str = "linear",
        *,
        noise: bool = False,
        features: Any = "polynomial",
        degree: int = 3,
        centres: Centres = 5,
        width: float = 1.0,
        neighbours: int = 40,
    ) -> None:
        require_type("rollouts", rollouts, Rollouts, "Pass Rollouts.collect(env, steps).")
        states, space, next_state = rollouts.states, rollouts.action_space, rollouts.next_states
        low = states.min(axis=0)
        high = states.max(axis=0)
        kind = one_of("kind", kind, KINDS)
        neighbours = whole_number("neighbours", neighbours, 1, MAX_NEIGHBOURS)
        phi = Features(features, low, high + (high == low), degree, centres, width) if kind == "features" else None
        discrete = [int(space.start), int(space.n)] if isinstance(space, gym.spaces.Discrete) else None
        arrays: dict[str, Any] = {}
        step = LearnedStep(arrays, discrete, neighbours if kind == "local" else None, phi)
        actions = step.encoded(rollouts.actions)
        if kind == "local":
            points = np.hstack([states, actions])
            arrays["scale"] = np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1)
            arrays["points"] = points / arrays["scale"]
            arrays["changes"] = next_state - states
        else:
            columns = step.inputs(states[:1]).shape[1]
            require_memory(0, 32 * len(states) * columns, f"A fit of {columns:,} features to {len(states):,} steps")
            design = np.hstack([step.inputs(states), actions, np.full((len(states), 1), discrete is None)])
            weights = np.linalg.lstsq(design, next_state)[0].T
            arrays.update(A=weights[:, :columns], B=weights[:, columns:-1], c=weights[:, -1])
        for name, inputs, targets in (
            ("reward", [states, actions, next_state], rollouts.rewards),
            ("end", [next_state], rollouts.ends),
        ):
            tree = RegressionTree.fit(np.hstack(inputs), targets.astype(float))
            arrays.update({f"{name}.{field}": column for field, column in tree._asdict().items()})
        rows = slice(None, None, -(-len(states) // _ROWS_FOR_NOISE) if kind == "local" else 1)
        errors = next_state[rows] - step.mean(states[rows], rollouts.actions[rows], leave_out=1)
        self.covariance: Floats = errors.T @ errors / len(errors)
        if true_or_false("noise", noise):
            variances, directions = np.linalg.eigh(self.covariance)
            arrays["noise"] = directions * np.sqrt(np.maximum(variances, 0))
        self.A, self.B, self.c = (arrays.get(name) for name in "ABc")
        spaces = rollouts.observation_space, space
        super().__init__(step, *spaces, deterministic=not noise, batched=True, starts=rollouts.starts)
