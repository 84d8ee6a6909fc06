"""The values of a deterministic policy, from the linear system (I − γP)V = r."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, bicgstab, splu
from threadpoolctl import ThreadpoolController

from tabular.errors import ModelError, UnboundedError
from tabular.model.dynamics import Dynamics
from tabular.model.tables import Flags, Floats, Indices, owners
from tabular.model.validation import first_true

_MOST_STATES_TO_FACTOR_AT_ONCE = 500
_MOST_COLUMNS_ONE_BY_ONE = 8
_KRYLOV_STEPS = 100  # a round of them must cut the residual to a tenth
_ROUNDS = 20
# The diagonal of I − γP dominates, so its pivots are safe, and keeping them keeps the factors sparse.
_WITHOUT_PIVOTING = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}


_blas = cache(ThreadpoolController)


def endless_states(model: Dynamics, policy: Indices) -> Flags:
    """The states that this policy comes back to forever."""
    pairs = model.pairs_of(policy)
    chain = model.matrix[pairs]
    chain.eliminate_zeros()
    chain.sum_duplicates()
    label, source = connected_components(chain, connection="strong")[1], owners(chain.indptr)
    left = np.concatenate([label[source[label[source] != label[chain.indices]]], label[model.ends[pairs]]])
    return ~np.isin(label, left)


class PolicySolver:
    """Solves to the rounding of float64, for one policy after another.

    Krylov steps are quick where a chain mixes fast, and there LU factors fill in. Where it mixes slowly, as on a grid,
    it is the other way round. So Krylov goes first, and once it has stalled, LU takes over for this model.
    """

    def __init__(self, model: Dynamics) -> None:
        self._model, self._factoring = model, model.n_states <= _MOST_STATES_TO_FACTOR_AT_ONCE

    def __call__(self, policy: Indices, guess: Floats | None = None) -> Floats:
        chain, reward = self._equations(policy)
        if not self._factoring and (values := self._by_krylov(chain, reward, guess)) is not None:
            return values
        self._factoring = True
        factors = _factors(chain)
        return self._refine(chain, reward, factors.solve(reward), factors.solve)[0]

    def without_factors(self, policy: Indices, guess: Floats) -> Floats | None:
        """None if Krylov steps stall."""
        return self._by_krylov(*self._equations(policy), guess)

    def _equations(self, policy: Indices) -> tuple[sparse.csr_array, Floats]:
        """γP and r. A state that the policy rests in is worth 0, so its row is empty."""
        model, pairs = self._model, self._model.pairs_of(policy)
        chain, reward = model.matrix[pairs], model.reward[pairs]
        chain.data *= model.gamma
        if model.gamma == 1:
            endless = endless_states(model, policy)
            if (state := first_true(endless & (reward != 0))) is not None:
                raise never_ends(model, state)
            chain.data[np.repeat(endless, np.diff(chain.indptr))] = 0
        return chain, reward

    def _by_krylov(self, chain: sparse.csr_array, reward: Floats, guess: Floats | None) -> Floats | None:
        system = LinearOperator(chain.shape, lambda values: values - chain @ values, dtype=float)
        correct = partial(bicgstab, system, rtol=1e-9, maxiter=_KRYLOV_STEPS)
        start = np.zeros(len(reward)) if guess is None else guess
        # A breakdown gives NaN, which `_refine` turns down. BLAS's threads only slow the dot products.
        with np.errstate(all="ignore"), _blas().limit(limits=1, user_api="blas"):
            values, solved = self._refine(chain, reward, start, lambda residual: correct(residual)[0])
        return values if solved else None

    def _refine(
        self, chain: sparse.csr_array, reward: Floats, values: Floats, solve: Callable[[Floats], Floats]
    ) -> tuple[Floats, bool]:
        """Correct `values` for as long as that helps, and tell whether they reached the rounding."""
        residual = reward + chain @ values - values
        for _ in range(_ROUNDS):
            if (size := np.abs(residual).max()) <= self._model.rounding(values) / 4:
                break
            better = values + size * solve(residual / size)
            if not np.abs(residual_of_better := reward + chain @ better - better).max() <= size / 10:
                break
            values, residual = better, residual_of_better
        return values, bool(np.abs(residual).max() <= 4 * self._model.rounding(values))


def totals(matrix: sparse.csr_array, gains: Floats) -> Floats:
    """x = gains + matrix · x, for each column of gains. The matrix's powers must fall to 0."""
    count = len(gains)
    if count <= _MOST_STATES_TO_FACTOR_AT_ONCE or gains.shape[1] > _MOST_COLUMNS_ONE_BY_ONE:
        return np.asarray(_factors(matrix).solve(gains))
    first, action, terms = np.arange(count + 1, dtype=np.int32), np.zeros(count, np.int32), np.diff(matrix.indptr).max()
    models = (
        Dynamics(range(count), 1.0, first, action, gain, np.ones(count, bool), matrix, int(terms), np.abs(gain).max())
        for gain in gains.T
    )
    return np.column_stack([PolicySolver(model)(action) for model in models])


def _factors(chain: sparse.csr_array) -> Any:
    try:
        return splu((sparse.eye_array(chain.shape[0]) - chain).tocsc(), **_WITHOUT_PIVOTING)
    except RuntimeError:
        raise ModelError("a policy's episodes are too long for float64 to value. Use a gamma below 1.") from None


def never_ends(model: Dynamics, state: int) -> UnboundedError:
    return UnboundedError(
        f"with gamma=1, state {model.states[state]!r} has no finite value: from there the episode never ends, and"
        " rewards go on. Use a gamma below 1 or a horizon, or lead it to a terminal state."
    )
