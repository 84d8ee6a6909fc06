"""Tables from a transition matrix for each action. Sparse ones are never made dense."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from tabular.arrays.layouts import action_first, has_sparse_parts, is_listed, layout_name, vectors_by_action
from tabular.arrays.names import Names, as_names, names_for, numbering, terminal_values
from tabular.arrays.sequences import aligned, aligned_square, flattened, is_array, is_pandas
from tabular.arrays.tables import NO_ACTION, Flags, Floats, Tables, offsets, owners
from tabular.arrays.validation import as_floats, first_true, validate
from tabular.errors import AmbiguousInputWarning, ModelError, warn

_BY_OUTCOME = ("first_outcome", "next_state", "probability", "outcome_reward")
_OTHER_LAYOUT = "pass layout='SAS' if it is (S, A, S), as in QuantEcon, or layout='ASS' if it is (A, S, S)"


def tables_from_arrays(
    transitions: Any,
    rewards: Any,
    *,
    layout: str | None = None,
    states: Iterable[Hashable] | None = None,
    actions: Iterable[Hashable] | None = None,
    legal: Any = None,
    terminal: Any = (),
) -> Tables:
    """Without a `layout`, P is (A, S, S). It warns if another reading would give a valid but different model."""
    state_names = None if states is None else as_names("state", states)
    action_names = None if actions is None else as_names("action", actions)
    terminal = list(terminal) if isinstance(terminal, Iterator) else terminal
    transitions = list(transitions) if isinstance(transitions, Iterator) else transitions

    def read(order: str) -> Tables:
        return _tables(transitions, rewards, order, state_names, action_names, legal, terminal)

    def state_first() -> Tables | None:
        try:
            return read("SAS") if layout is None and _is_cube(transitions) else None
        except ModelError:
            return None

    order = "ASS" if layout is None else layout_name(layout)
    try:
        tables = read(order)
    except ModelError as error:
        if state_first():
            raise ModelError(
                f"{error} P was read as (A, S, S), and is valid as (S, A, S): pass layout='SAS'."
            ) from None
        raise
    other = state_first()
    if other and not all(np.array_equal(getattr(tables, name), getattr(other, name)) for name in _BY_OUTCOME):
        warn(
            f"P has as many states as actions, and was read as (A, S, S). To be sure, {_OTHER_LAYOUT}.",
            AmbiguousInputWarning,
        )
    if order == "ASS" and _may_be_by_action(rewards, tables, explicit=layout is not None):
        warn(
            "R is a list, and there are as many states as actions. It was read as R[s][a]. To be sure, pass"
            " numpy.array(R), or numpy.transpose(R) if it has a vector for each action, as in pymdptoolbox.",
            AmbiguousInputWarning,
        )
    return tables


def _is_cube(transitions: Any) -> bool:
    if has_sparse_parts(transitions) or not np.iterable(transitions) or any(map(is_pandas, transitions)):
        return False
    shapes = [as_floats("P", matrix).shape for matrix in transitions]
    return set(shapes) == {(len(shapes), len(shapes))}


def _may_be_by_action(rewards: Any, tables: Tables, *, explicit: bool) -> bool:
    """With an `explicit` layout, a list of plain lists is taken to be the (S, A) that the documentation asks for."""
    if len(tables.states) != len(tables.actions) or not is_listed(rewards) or has_sparse_parts(rewards):
        return False
    array = _dense_rewards(rewards)
    return array.ndim == 2 and not np.array_equal(array, array.T) and (not explicit or any(map(is_array, rewards)))


def _tables(
    transitions: Any, rewards: Any, layout: str, states: Names | None, actions: Names | None, legal: Any, terminal: Any
) -> Tables:
    dense = _square_matrices("P", action_first("P", transitions, layout), states)
    matrices = [sparse.csr_array(matrix) for matrix in dense]
    shape = matrices[0].shape[0], len(matrices)
    state_names = names_for("state", states, shape[0])
    action_names = names_for("action", actions, shape[1])
    by_state, by_pair, by_outcome = _rewards(rewards, layout, state_names, action_names)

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
        allowed &= np.asarray(aligned("legal", legal, state_names, action_names), bool)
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


def _square_matrices(what: str, given: Any, states: Names | None) -> list[Any]:
    wanted = f"{what} must have the shape (A, S, S), or be a list of A sparse matrices of S by S"
    if (sparse.issparse(given) and given.ndim != 3) or not np.iterable(given) or is_pandas(given):
        raise ModelError(f"{wanted}.")
    parts = (aligned_square(what, each, states) for each in given)
    matrices = [sparse.csr_array(each) if sparse.issparse(each) else as_floats(what, each) for each in parts]
    shapes = sorted({matrix.shape for matrix in matrices})
    if len(shapes) != 1 or len(shapes[0]) != 2 or shapes[0][0] != shapes[0][1]:
        swapped = len(shapes) == 1 and shapes[0][1:] == (len(matrices),)
        hint = f" For the order (S, A, S), pass layout='SAS', or {what}.transpose(1, 0, 2)." if swapped else ""
        raise ModelError(f"{wanted}, but has {len(matrices)} of the shape {' and '.join(map(str, shapes))}.{hint}")
    return matrices


def _dense_rewards(given: Any) -> Floats:
    return as_floats("R", list(given) if isinstance(given, np.ndarray) and is_listed(given) else given)


def _rewards(given: Any, layout: str, states: Names, actions: Names) -> tuple[Floats, Floats, list[Any]]:
    """Return R(s), R(s, a) and r(s, a, s′), of which two are zero or empty."""
    by_state = np.zeros(len(states))
    by_pair = np.broadcast_to(0.0, (len(states), len(actions)))
    by_action = vectors_by_action(given, states, len(actions)) if layout == "ASS" else None
    sparse_list = is_listed(given) and has_sparse_parts(given)
    array = None if sparse_list else _dense_rewards(aligned("R", given, states, actions))
    if array is not None and array.shape == by_pair.shape:
        return by_state, array, []
    if array is not None and array.shape in (by_state.shape, (len(states), 1)):
        return array.ravel(), by_pair, []
    if by_action is not None:
        return by_state, by_action, []
    if array is None or array.ndim == 3:
        matrices = _square_matrices("R", action_first("R", given, layout), states)
        shape: tuple[int, ...] = (len(matrices), *matrices[0].shape)
        if shape == (len(actions), len(states), len(states)):
            return by_state, by_pair, matrices
    else:
        shape = array.shape
    hint = " Pass R.T, or list(R) for a vector for each action." if shape == by_pair.shape[::-1] else ""
    raise ModelError(
        f"R must have the shape (S,), (S, A) or that of P, with S = {len(states)} and A = {len(actions)} as in P, not"
        f" {shape}.{hint}"
    )


def _terminal(given: Any, states: Names) -> tuple[Flags, Floats]:
    """Return whether each state is terminal, and the value given to it."""
    mask = np.zeros(len(states), bool)
    values = np.zeros(len(states))
    flags = flattened(given)
    if (isinstance(flags, list) or is_array(flags)) and len(flags) == len(states) and all(map(_is_flag, flags)):
        return np.array(flattened(aligned("terminal", given, states)), bool), values
    named = terminal_values(given)
    number = numbering("terminal state", states)
    positions = [number(name) for name in named]
    mask[positions] = True
    values[positions] = as_floats("terminal", list(named.values()))
    return mask, values


def _is_flag(value: object) -> bool:
    return isinstance(value, bool | np.bool_)
