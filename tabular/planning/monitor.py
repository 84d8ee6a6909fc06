"""When a planner stops, and what it may then claim.

For γ < 1, let d = TV − V be the change that a sweep made. Then |V* − TV| ≤ γ/(1 − γ) · max|d|, in place or not. If the
sweep was synchronous and no episode can end, V* − TV even lies between γ/(1 − γ) times min d and max d (MacQueen,
1966), and the middle of that range is usually within the tolerance far sooner. Rounding adds its own share over 1 − γ.
For γ = 1, see `undiscounted`.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from tabular.errors import ModelError, NotConvergedWarning, between, whole
from tabular.model.dynamics import Dynamics
from tabular.model.mdp import MDP
from tabular.model.tables import Floats, Indices
from tabular.model.validation import EPSILON, LARGEST_REWARD, as_floats
from tabular.planning.operators import as_values, bellman, greedy
from tabular.planning.solution import Solution
from tabular.planning.undiscounted import Undiscounted

Progress = Callable[[int, float, float | None], None]  # the iteration, its residual, and the error bound so far
_NO_PROOF = "No error bound could be proved: without discounting, a loop can go on for nothing, or nearly so."


class Options(TypedDict, total=False):
    """The keywords of every planner that iterates to a tolerance."""

    tol: float
    max_iterations: int
    threads: int | None
    progress: Progress | None


class Monitor:
    """Watches the iterations on `model`, which is `mdp` unless that is held to a policy."""

    def __init__(
        self,
        mdp: MDP,
        method: str,
        model: Dynamics | None = None,
        /,
        *,
        tol: float = 1e-6,
        max_iterations: int = 1_000_000,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        if mdp.horizon is not None:
            raise ModelError(f"this model has a horizon, which {method} can't take. Use backward_induction.")
        self.tol, self._most = between("tol", tol, 0, LARGEST_REWARD), whole("max_iterations", max_iterations, 1)
        self.threads = None if threads is None else whole("threads", threads, 1, 1_024)
        self.method, self.residuals = method, list[float]()
        self._mdp, self._model, self._progress = mdp, model or mdp, progress
        self.undiscounted = Undiscounted(self._model) if mdp.gamma == 1 else None
        self._enclosure: tuple[Floats, Floats] | None = None
        self._tried_enclosing = False
        self._values, self._stalled = np.empty(0), False
        self._bound: float | None = None

    def start(self, initial: ArrayLike | None = None, *, rising: bool = False) -> Floats:
        """The first values. If `rising`, they are low enough that no backup lowers them."""
        model, undiscounted = self._model, self.undiscounted
        if initial is not None and (not undiscounted or undiscounted.has_one_fixed_point):
            values = as_floats("initial", initial)
            if not (np.abs(values) <= LARGEST_REWARD).all():
                raise ModelError("initial must hold finite numbers.")
            return as_values(model, np.full(model.n_states, values) if values.ndim == 0 else values)
        if undiscounted:
            return undiscounted.safe_start(rising)
        if not rising:
            return np.zeros(model.n_states)
        least = min(model.best(model.reward).min(), 0 if self._model.can_end else np.inf)
        return np.where(model.terminal, model.terminal_values, least / (1 - model.gamma))

    def finished(self, before: Floats, after: Floats, *, in_place: bool = False, last: bool = False) -> bool:
        """Record an iteration that ended with a sweep of every state. `last` means that more can't help."""
        gamma, change = self._model.gamma, after - before
        low, high, noise = float(change.min()), float(change.max()), self._model.rounding(before, after)
        residual = max(-low, high)
        if self.undiscounted:
            stalled = last or residual <= noise
            return self.record(after, residual, self.distance(after, residual <= self.tol or stalled), stalled)
        reach, floor = gamma / (1 - gamma), noise / (1 - gamma)
        if not in_place and not self._model.can_end and low * high > 0:
            shift, stalled = reach * (low + high) / 2, last or high - low <= 2 * noise
            bound = reach * (high - low) / 2 + floor + 4 * EPSILON * abs(shift)
            if bound <= self.tol or stalled:
                return self.record(after + shift, residual, bound, stalled)
        return self.record(after, residual, reach * residual + floor, last or residual <= noise)

    def distance(self, values: Floats, close: bool, states: Any = slice(None)) -> float | None:
        """With γ = 1, a bound on these states' error. The proof takes linear solves, so it waits until `close`."""
        if not self._tried_enclosing and close:
            self.enclose(values)
        if self._enclosure is None:
            return None
        lower, upper = self._enclosure
        return float(np.maximum(values - lower, upper - values)[states].max() * (1 + EPSILON))

    def enclose(self, guess: Floats) -> tuple[Floats, Floats] | None:
        if self.undiscounted:
            self._enclosure, self._tried_enclosing = self.undiscounted.enclose(guess), True
        return self._enclosure

    def record(self, values: Floats, residual: float, bound: float | None, stalled: bool) -> bool:
        self._values, self._bound, self._stalled = values, bound, stalled
        self.residuals.append(residual)
        if self._progress:
            self._progress(len(self.residuals), residual, bound)
        return stalled or self._converged or len(self.residuals) >= self._most

    @property
    def _converged(self) -> bool:
        return self._stalled if self._bound is None else self._bound <= self.tol

    def solution(self, policy: Indices | None = None, note: str = "", *, warn: bool = True) -> Solution:
        """Of the last iteration. Without a `policy`, it has the greedy one."""
        if self._bound is None:
            self._bound = self.distance(self._values, True)
        values, bound, converged = self._values, self._bound, self._converged
        if policy is None and self.undiscounted and self._model is self._mdp:
            policy = self.undiscounted.loops.ending_policy(values)
        elif policy is None:
            policy = (
                greedy(self._mdp, values) if self.undiscounted else bellman(self._mdp, values, threads=self.threads)[1]
            )
        notes = [note, _NO_PROOF if bound is None else ""]
        if warn and not converged:
            notes.append(self._why_not(bound))
            warnings.warn(notes[-1], NotConvergedWarning, stacklevel=_callers_level())
        return Solution(
            mdp=self._mdp,
            method=self.method,
            values=values + 0.0,  # no negative zeros
            policy=policy,
            error_bound=bound,
            converged=converged,
            residuals=np.array(self.residuals),
            note=" ".join(filter(None, notes)),
        )

    def _why_not(self, bound: float | None) -> str:
        if self._stalled:
            return f"The rounding of float64 lets no error below {bound:.2g} be proved, and tol is {self.tol:g}."
        return f"Stopped at max_iterations={self._most}, before the error was proved to be within tol={self.tol:g}."


def _callers_level() -> int:
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__package__", "") in ("tabular.planning", "tabular.planners"):
        frame, level = frame.f_back, level + 1
    return level
