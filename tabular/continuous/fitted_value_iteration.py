"""Fitted value iteration: back up sampled states through a simulator, and fit V = θᵀφ(s) to the results."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tabular.arrays.tables import Floats
from tabular.arrays.validation import LARGEST_REWARD
from tabular.bellman_operators.monitor import Progress
from tabular.continuous.classic_control import Physics
from tabular.continuous.discretize import MAX_SAMPLES
from tabular.continuous.features import Centres, Features
from tabular.continuous.lookahead import Lookahead
from tabular.continuous.simulator import Simulator, as_states, require_simulator
from tabular.errors import DivergedError, ModelError, NotConvergedWarning, number_between, whole_number
from tabular.memory import require_memory
from tabular.model.mdp import DEFAULT_GAMMA
from tabular.spaces import GridLike, Spaces

_OVERSHOOT = 10  # times the largest possible return: a fit may pass that, but not by this much
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedValues:
    """The result of fitted value iteration: a lookahead policy, and the fitted values of the sampled states.

    `converged` says that the values stopped changing. Nothing bounds their distance from the true values, so
    `error_bound` is None.
    """

    policy: Lookahead
    states: Floats  # those sampled, one a row
    values: Floats  # of those
    start_value: float  # the mean over the simulator's starts, or else over `states`
    converged: bool
    residuals: Floats  # the largest change of a value, by iteration
    note: str = ""
    method: str = "fitted value iteration"
    error_bound: None = None

    @property
    def iterations(self) -> int:
        """The number of iterations that were run."""
        return len(self.residuals)


def fitted_value_iteration(
    simulator: Simulator,
    *,
    gamma: float = DEFAULT_GAMMA,
    grid: GridLike = None,
    features: Any = "radial",
    degree: int = 4,
    centres: Centres = 5,
    width: float = 0.6,
    states: int | ArrayLike = 10_000,
    samples: int = 10,
    tol: float = 1e-3,
    max_iterations: int = 5_000,
    seed: int = 0,
    progress: Progress | None = None,
) -> FittedValues:
    """Approximate the optimal values of a continuous problem as V(s) = θᵀφ(s), by fitted value iteration.

    `states` is an array of states, or how many to draw uniformly within the bounds of `grid`, which also discretizes
    Box actions. Each action is simulated `samples` times from each state, or once if the simulator is deterministic.
    Every iteration reuses those transitions, so that noise doesn't keep the values from converging.

    `features` is "polynomial" for all polynomials up to `degree`, or "radial" for Gaussians on a lattice with `centres`
    points on each axis, `width` spacings wide. It may also be your own function from rows of states to rows of
    features. `DivergedError` is raised if the values grow beyond what the rewards allow.
    """
    require_simulator(simulator)
    spaces = Spaces.of(simulator, grid, cells=False)
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**128))
    gamma = number_between("gamma", gamma, 0, 1)
    tol = number_between("tol", tol, 0, LARGEST_REWARD)
    most = whole_number("max_iterations", max_iterations, 1)
    samples = whole_number("samples", samples, 1, MAX_SAMPLES)
    phi = Features(features, spaces.low, spaces.high, degree, centres, width)
    theta = np.zeros(phi((spaces.low + spaces.high)[None] / 2).shape[1])
    samples = 1 if simulator.deterministic else samples
    policy = Lookahead(simulator.step, spaces, phi, theta, gamma, samples)
    points = _sample_states(simulator, spaces, states, len(theta), rng)
    parts = [policy.expected(part, rng) for part in policy.in_parts(points, spaces.n_actions * samples)]
    reward, later = map(np.concatenate, zip(*parts, strict=True))
    del parts
    # With orthonormal columns that span the features, least squares is one product.
    basis, scales, turn = np.linalg.svd(phi(points), full_matrices=False)
    kept = scales > _RANK_TOLERANCE * scales[0]
    basis = basis[:, kept]
    to_theta = turn[kept].T / scales[kept]
    later = later.reshape(-1, len(theta))

    values = np.zeros(len(points))
    residuals = list[float]()
    possible = 0.0
    largest_reward = np.abs(reward).max()
    while len(residuals) < most and not (residuals and residuals[-1] <= tol):
        weights = (reward + (later @ theta).reshape(reward.shape)).max(axis=1) @ basis
        theta = to_theta @ weights
        before = values
        values = basis @ weights
        residuals.append(float(np.abs(values - before).max()))
        if progress:
            progress(len(residuals), residuals[-1], None)
        possible = largest_reward + gamma * possible
        largest = np.abs(values).max()
        if not largest <= _OVERSHOOT * possible:
            raise DivergedError(
                f"Fitted value iteration diverged at iteration {len(residuals):,}: a value reached ±{largest:.3g},"
                f" where the rewards allow {possible:.3g}. Use a lower gamma, more states, or other features."
            )
    policy.theta, note = theta, ""
    if residuals[-1] > tol:
        note = (
            f"Stopped at max_iterations={most}, while a value still changed by {residuals[-1]:.2g} and tol is {tol:g}."
        )
        warnings.warn(note, NotConvergedWarning, stacklevel=2)
    start = values if simulator.starts is None else policy.values(simulator.starts)
    ending = {"converged": not note, "residuals": np.array(residuals), "note": note}
    return FittedValues(policy=policy, states=points, values=values, start_value=float(start.mean()), **ending)  # type: ignore[arg-type]


def _sample_states(simulator: Simulator, spaces: Spaces, given: Any, features: int, rng: np.random.Generator) -> Floats:
    points = as_states("states", given, simulator.size) if np.ndim(given) else None
    count = whole_number("states", given, 1) if points is None else len(points)
    if count < features:
        raise ModelError(f"states must be at least as many as the {features:,} features, not {count:,}.")
    require_memory(
        0, 8 * count * features * (2 * spaces.n_actions + 4), f"A fit of {features:,} features to {count:,} states"
    )
    if points is None:
        points = rng.uniform(spaces.low, spaces.high, (count, simulator.size))
        physics = simulator.step.function
        points = physics.settle(points) if isinstance(physics, Physics) else points
    return points
