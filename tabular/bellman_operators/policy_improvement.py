"""Howard's loop of exact policy evaluation and improvement, which also detects cycles of positive reward."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tabular.arrays.tables import Floats, Indices
from tabular.bellman_operators.linear import PolicySolver, recurrent_states
from tabular.bellman_operators.operators import bellman
from tabular.errors import UnboundedError
from tabular.model.dynamics import Dynamics

TIE = 4  # roundings: an action must gain more to replace another, or tied ones would take turns forever
_SURE_GAIN = 10_000  # roundings


class Iteration(NamedTuple):
    policy: Indices
    values: Floats  # of that policy
    backed_up: Floats
    last: bool


def improving_policies(model: Dynamics, policy: Indices, threads: int | None = None) -> Iterator[Iteration]:
    """Yield a sequence of improving policies. With γ = 1 the first must end or rest, and then all of them do."""
    solve = PolicySolver(model)
    values = None
    seen = set()
    while True:
        seen.add(hash(policy.tobytes()))
        values = solve(policy, values)
        backed_up, best = bellman(model, values, threads=threads)
        gain = (backed_up - values) / max(model.rounding(values), 1e-300)
        better = np.where(gain > TIE, best, policy)
        if model.gamma == 1:
            _undo_new_loops(model, policy, better, gain)
        last = hash(better.tobytes()) in seen  # an earlier policy can return only through the solver's rounding
        yield Iteration(policy, values, backed_up, last)
        if last:
            return
        policy = better


def _undo_new_loops(model: Dynamics, policy: Indices, better: Indices, gain: Floats) -> None:
    """Keep the policy proper. An improvement closes a cycle only if it has positive reward, or through rounding."""
    while (closing := recurrent_states(model, better) & (better != policy)).any():
        paid = model.reward[model.pairs_of(better)] != 0
        if (gain[closing] > _SURE_GAIN).any() and (paid & recurrent_states(model, better)).any():
            state = model.states[int(np.where(closing, gain, 0).argmax())]
            raise UnboundedError(
                f"with gamma=1, the value of state {state!r} is infinite:"
                " a loop through it gains reward on every round. Use a gamma below 1 or a horizon."
            )
        better[closing] = policy[closing]
