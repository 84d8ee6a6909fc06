"""Tables from a transition matrix for each action. Sparse ones are never made dense."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from tabular.errors import ModelError
from tabular.model.names import Names, names_for, numbering, terminal_values
from tabular.model.tables import NO_ACTION, Flags, Floats, Tables, offsets, owners
from tabular.model.validation import as_floats, first_true, validate


def tables_from_arrays(
    transitions: Any,
    rewards: Any,
    *,
    states: Iterable[Hashable] | None = None,
    actions: Iterable[Hashable] | None = None,
    legal: Any = None,
    terminal: Any = (),
) -> Tables:
    matrices = [sparse.csr_array(matrix) for matrix in _square_matrices("P", transitions)]
    shape = matrices[0].shape[0], len(matrices)
    state_names = names_for("state", states, shape[0])
    action_names = names_for("action", actions, shape[1])
    by_state, by_pair, by_outcome = _rewards(rewards, *shape)

    ended, values = _terminal(terminal, state_names)
    dead_end = first_true((by_pair == -np.inf).all(axis=1) & ~ended)
    if dead_end is not None:
        raise ModelError(
            f"every reward of state {state_names[dead_end]!r} is -inf. Allow an action, or make it terminal."
        )
    allowed = (by_pair != -np.inf) & ~ended[:, None]
    if legal is not None:
        if np.shape(legal) != shape:
            raise ModelError(f"legal must have the shape (S, A), here {shape}, not {np.shape(legal)}.")
        allowed &= np.asarray(legal, bool)
    state, column = np.nonzero(np.column_stack([~allowed.any(axis=1), allowed]))
    action = (column - 1).astype(np.int32)
    lengths = np.column_stack([np.zeros(shape[0], np.int32), *(np.diff(matrix.indptr) for matrix in matrices)])
    first_outcome = offsets(lengths[state, column])

    size = first_outcome[-1]
    next_state = np.empty(size, np.int32)
    probability = np.empty(size)
    outcome_reward = np.empty(size) if by_outcome else None
    for number, matrix in enumerate(matrices):
        rows = np.flatnonzero(allowed[:, number])
        used = matrix if len(rows) == shape[0] else matrix[rows]
        slots = np.repeat(first_outcome[:-1][action == number] - used.indptr[:-1], np.diff(used.indptr))
        slots += np.arange(len(slots), dtype=slots.dtype)
        next_state[slots], probability[slots] = used.indices, used.data
        if outcome_reward is not None and len(slots):
            outcome_reward[slots] = by_outcome[number][rows[owners(used.indptr)], used.indices]

    by_state = np.where(ended, values, by_state) if isinstance(terminal, Mapping) else by_state
    reward = by_state[state] + np.where(action == NO_ACTION, 0, by_pair[state, action])
    pairs = offsets(np.bincount(state)), action, reward
    return validate(Tables(state_names, action_names, *pairs, first_outcome, next_state, probability, outcome_reward))


def _square_matrices(what: str, given: Any) -> list[Any]:
    wanted = f"{what} must have the shape (A, S, S), or be a list of A sparse matrices of S by S"
    if (sparse.issparse(given) and given.ndim != 3) or not np.iterable(given):
        raise ModelError(f"{wanted}.")
    matrices = [sparse.csr_array(each) if sparse.issparse(each) else as_floats(what, each) for each in given]
    shapes = sorted({matrix.shape for matrix in matrices})
    if len(shapes) != 1 or len(shapes[0]) != 2 or shapes[0][0] != shapes[0][1]:
        swapped = len(shapes) == 1 and shapes[0][1:] == (len(matrices),)
        hint = f" For the order (S, A, S), pass {what}.transpose(1, 0, 2)." if swapped else ""
        raise ModelError(f"{wanted}, but has {len(matrices)} of the shape {' and '.join(map(str, shapes))}.{hint}")
    return matrices


def _rewards(given: Any, states: int, actions: int) -> tuple[Floats, Floats, list[Any]]:
    """R(s), R(s, a) and r(s, a, s′), of which two are zero or empty."""
    by_state = np.zeros(states)
    by_pair = np.broadcast_to(0.0, (states, actions))
    listed = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    if (listed and any(map(sparse.issparse, given))) or (given := as_floats("R", given)).ndim == 3:
        matrices = _square_matrices("R", given)
        shape = (len(matrices), *matrices[0].shape)
        if shape == (actions, states, states):
            return by_state, by_pair, matrices
    elif (shape := given.shape) == by_state.shape:
        return given, by_pair, []
    elif shape == by_pair.shape:
        return by_state, given, []
    raise ModelError(
        f"R must have the shape (S,), (S, A) or (A, S, S), with S = {states} and A = {actions} as in P, not {shape}."
    )


def _terminal(given: Any, states: Names) -> tuple[Flags, Floats]:
    """By state: whether it is terminal, and the value given to it."""
    mask = np.zeros(len(states), bool)
    values = np.zeros(len(states))
    if isinstance(given, np.ndarray | list) and len(given) == len(states) and all(map(_is_flag, given)):
        return np.array(given), values
    named = terminal_values(given)
    number = numbering("terminal state", states)
    positions = [number(name) for name in named]
    mask[positions] = True
    values[positions] = as_floats("terminal", list(named.values()))
    return mask, values


def _is_flag(value: object) -> bool:
    return isinstance(value, bool | np.bool_)
