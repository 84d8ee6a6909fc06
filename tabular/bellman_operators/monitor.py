"""When a planner stops, and what it may then claim.

For γ < 1, let d = TV − V be the change that a sweep made. Then |V* − TV| ≤ γ/(1 − γ) · max|d|, in place or not. If the
sweep was synchronous and no episode can end, V* − TV even lies between γ/(1 − γ) times min d and max d (MacQueen,
1966), and the middle of that range is usually within the tolerance far sooner. Rounding adds its own share over 1 − γ.
For γ = 1, see `undiscounted`.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from tabular.bellman_operators.operators import as_values, bellman, greedy
from tabular.bellman_operators.solution import Solution
from tabular.bellman_operators.undiscounted import Enclosure, Undiscounted
from tabular.errors import ModelError, NotConvergedWarning, between, one_of, whole
from tabular.model.dynamics import Dynamics
from tabular.model.mdp import MDP, require_mdp
from tabular.model.tables import Floats, Indices
from tabular.model.validation import EPSILON, LARGEST_REWARD, as_floats

Progress = Callable[[int, float, float | None], None]  # the iteration, its residual, and the error bound so far
MOST_THREADS = 1_024
_NO_PROOF = "No error bound could be proved: without discounting, a loop can go on for nothing, or nearly so."


class Options(TypedDict, total=False):
    """The keywords of every planner that iterates to a tolerance."""

    tol: float
    max_iterations: int
    threads: int | None
    progress: Progress | None


def check_options(options: Options) -> None:
    for name in options:
        one_of("a planner's option", name, Options.__annotations__)
    between("tol", options.get("tol", 0), 0, LARGEST_REWARD)
    whole("max_iterations", options.get("max_iterations", 1), 1)
    if options.get("threads") is not None:
        whole("threads", options["threads"], 1, MOST_THREADS)


class Monitor:
    """Watches the iterations on `model`, which is `mdp` unless that is held to a policy."""

    def __init__(self, mdp: MDP, method: str, model: Dynamics | None = None, /, **options: Unpack[Options]) -> None:
        require_mdp(mdp)
        if mdp.horizon is not None:
            raise ModelError(f"this model has a horizon, which {method} can't take. Use backward_induction.")
        check_options(options)
        self.tol, self._most = float(options.get("tol", 1e-6)), int(options.get("max_iterations", 1_000_000))
        self.threads = int(options.get("threads") or 0) or None
        self.method, self.residuals = method, list[float]()
        self.keeps_values = False  # the user asked for just the values of these sweeps, however far off they are
        self._mdp, self._model, self._progress = mdp, model or mdp, options.get("progress")
        self.undiscounted = Undiscounted(self._model) if mdp.gamma == 1 else None
        self._enclosure: Enclosure | None = None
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
            bound = self.distance(after, residual <= self.tol or stalled)
            if stalled and self._enclosure and not self.keeps_values:  # linear solves for very long episodes can be off
                after = np.clip(after, self._enclosure.lower, self._enclosure.upper)
                bound = self.distance(after, True)
            return self.record(after, residual, bound, stalled)
        reach, floor = gamma / (1 - gamma), noise / (1 - gamma)
        if not (in_place or self.keeps_values or self._model.can_end) and low * high > 0:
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
        lower, upper, _ = self._enclosure
        bound = float(np.maximum(values - lower, upper - values)[states].max() * (1 + EPSILON))
        return bound if bound < np.inf else None

    def enclose(self, guess: Floats) -> Enclosure | None:
        if self.undiscounted:
            self._enclosure, self._tried_enclosing = self.undiscounted.enclose(guess), True
        return self._enclosure

    def record(self, values: Floats, residual: float, bound: float | None, stalled: bool) -> bool:
        self._values, self._bound, self._stalled = values, bound, stalled
        self.residuals.append(residual)
        if self._progress:
            self._progress(len(self.residuals), residual, bound)
        return stalled or self._converged or self.at_cap

    @property
    def at_cap(self) -> bool:
        return len(self.residuals) >= self._most

    @property
    def _converged(self) -> bool:
        return self._stalled if self._bound is None else self._bound <= self.tol

    def _policy(self) -> Indices:
        if not self.undiscounted:
            return bellman(self._mdp, self._values, threads=self.threads)[1]
        # Values that are right to the last digits can still make a policy greedy that takes forever to earn them.
        if self._enclosure and self._model is self._mdp and (self._converged or self._stalled):
            return self._enclosure.policy
        return greedy(self._mdp, self._values)

    def solution(self, policy: Indices | None = None, note: str = "") -> Solution:
        """Of the last iteration. Without a `policy`, it has the greedy one."""
        if self._bound is None:
            self._bound = self.distance(self._values, True)
        values, bound, converged = self._values, self._bound, self._converged
        notes = [note, _NO_PROOF if bound is None else ""]
        if not converged and not self.keeps_values:
            notes.append(self._why_not(bound))
            warnings.warn(notes[-1], NotConvergedWarning, stacklevel=_callers_level())
        return Solution(
            mdp=self._mdp,
            method=self.method,
            values=values + 0.0,  # no negative zeros
            policy=self._policy() if policy is None else policy,
            error_bound=bound,
            converged=converged,
            residuals=np.array(self.residuals),
            note=" ".join(filter(None, notes)),
        )

    def _why_not(self, bound: float | None) -> str:
        if self._stalled:
            why = "over episodes this long " * bool(self.undiscounted)
            return f"The rounding of float64 {why}lets no error below {bound:.2g} be proved, and tol is {self.tol:g}."
        return f"Stopped at max_iterations={self._most}, before the error was proved to be within tol={self.tol:g}."


def _callers_level() -> int:
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__package__", "") in ("tabular.bellman_operators", "tabular.planners"):
        frame, level = frame.f_back, level + 1
    return level
