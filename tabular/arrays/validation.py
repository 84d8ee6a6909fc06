"""Checking a model's numbers, with no array larger than its own."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from tabular.arrays.names import Names, numbering
from tabular.arrays.sequences import aligned, as_items, flattened, is_array, is_pandas
from tabular.arrays.tables import NO_ACTION, Floats, Indices, Tables, owner
from tabular.errors import ModelError

LARGEST_REWARD = 1e100  # far from overflow, whatever the discount
EPSILON = float(np.finfo(float).eps)

Place = Callable[[int], str]  # from an outcome's number to where it was written, such as "line 14: "


def sum_tolerance(terms: Any) -> Any:
    """Return how far from 1 a sum may be. Each term may be rounded to three decimals, as in three times 0.333."""
    return np.minimum(0.0005 * terms, 0.01) + 1e-9


def first_true(flags: Any) -> int | None:
    return int(np.argmax(flags)) if np.any(flags) else None


def row_sums(first: Indices, entries: Floats) -> Floats:
    sums = np.zeros(len(first) - 1)
    filled = first[:-1] < first[1:]
    sums[filled] = np.add.reduceat(entries, first[:-1][filled])
    return sums


def validate(tables: Tables, place: Place = lambda _: "") -> Tables:
    """Refuse the first wrong number by its state and action. Rounded probabilities are scaled to sum to 1."""

    def refuse(pair: int, message: str, outcome: int | None = None) -> NoReturn:
        words = f"state {tables.states[owner(tables.first_pair, pair)]!r}"
        if tables.action[pair] == NO_ACTION:
            raise ModelError(message.replace("ROW", words))
        words = f"action {tables.actions[tables.action[pair]]!r} in {words}"
        where = place(int(tables.first_outcome[pair]) if outcome is None else outcome)
        raise ModelError(where + message.replace("ROW", words))

    if not len(tables.states) or not len(tables.actions):
        raise ModelError("a model needs at least one state and one action.")
    check_probabilities(tables.first_outcome, tables.probability, refuse, empty=tables.action == NO_ACTION)
    for rewards in tables.reward, tables.outcome_reward:
        at = None if rewards is None else _first_outside(rewards, -LARGEST_REWARD, LARGEST_REWARD)
        if rewards is not None and at is not None:
            message = f"a reward of ROW is {rewards[at]:g}. It must be finite, within ±{LARGEST_REWARD:g}."
            if rewards is tables.reward:
                refuse(at, message)
            refuse(owner(tables.first_outcome, at), message, at)
    return tables


def check_probabilities(first: Indices, probability: Floats, refuse: Callable[..., NoReturn], empty: Any) -> None:
    """Each run but the `empty` ones must be a distribution. `refuse` gets its number, a message, and maybe an entry."""
    entry = _first_outside(probability, 0, 1 + 1e-6)
    if entry is not None:
        refuse(owner(first, entry), f"a probability of ROW is {probability[entry]:g}. It must be from 0 to 1.", entry)
    terms = np.diff(first)
    sums = row_sums(first, probability)
    sums[empty] = 1
    inexact = np.flatnonzero(np.abs(sums - 1) > terms * EPSILON)
    wrong = first_true(np.abs(sums[inexact] - 1) > sum_tolerance(terms[inexact]))
    if wrong is not None:
        row = int(inexact[wrong])
        hint = " Give three decimals or more, or fractions such as 1/3." if abs(sums[row] - 1) < 0.03 else ""
        refuse(row, f"the probabilities of ROW sum to {sums[row]:.6g}, not 1.{hint}")
    if len(inexact):
        scale = np.ones(len(sums))
        scale[inexact] = sums[inexact]
        probability /= np.repeat(scale, terms)


def as_matrix(what: str, given: Any) -> sparse.csr_array:
    """Return a sparse copy without duplicate entries or zeros."""
    numbers = given if sparse.issparse(given) else as_floats(what, given)
    if numbers.ndim != 2 or 0 in numbers.shape:
        raise ModelError(f"{what} must be a matrix with a row for each state, not of the shape {numbers.shape}.")
    matrix = sparse.csr_array(numbers, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def stochastic(
    matrix: sparse.csr_array, describe: Callable[[int], str], place: Place = lambda _: "", *, empty: Any = False
) -> sparse.csr_array:
    """Check and normalize the rows of a stochastic matrix. `describe` and `place` take a row's number."""

    def refuse(row: int, message: str, _entry: int | None = None) -> NoReturn:
        raise ModelError(place(row) + message.replace("ROW", describe(row)))

    check_probabilities(matrix.indptr, matrix.data, refuse, empty)
    return matrix


def _first_outside(numbers: Floats, least: float, most: float) -> int | None:
    if not len(numbers) or least <= numbers.min() <= numbers.max() <= most:
        return None
    return int(np.argmin((numbers >= least) & (numbers <= most)))


def as_floats(what: str, given: Any) -> Floats:
    try:
        return np.asarray(given.toarray() if sparse.issparse(given) else given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must be an array of numbers: {error}") from None


def as_vector(what: str, given: Any, names: Names) -> Floats:
    """Convert a list, a column or a Series, which is put in the order of `names` if they are its labels."""
    return as_floats(what, flattened(aligned(what, given, names)))


def start_distribution(start: Any, states: Names) -> Floats | None:
    """Build a distribution from a state's name, a mapping of names to probabilities, or all the probabilities."""
    if start is None:
        return None
    if is_pandas(start) and start.index.tolist() != list(range(len(states))):  # labelled with the states
        start = dict(zip(start.index, as_items(start), strict=True))
    if isinstance(start, list) or is_array(start):
        probabilities = as_vector("start", start, states)
        if probabilities.shape != (len(states),):
            raise ModelError(f"start must be a state, a dict of probabilities, or {len(states):,} probabilities.")
    else:
        probabilities = np.zeros(len(states))
        number = numbering("start state", states)
        shares = start if isinstance(start, Mapping) else {start: 1}
        probabilities[[number(name) for name in shares]] = as_floats("start", list(shares.values()))
    state = _first_outside(probabilities, 0, 1 + 1e-6)
    if state is not None:
        raise ModelError(
            f"the start probability of state {states[state]!r} is {probabilities[state]:g}, outside 0 to 1."
        )
    total = probabilities.sum()
    terms = np.count_nonzero(probabilities)
    if abs(total - 1) > sum_tolerance(terms):
        raise ModelError(f"the start probabilities sum to {total:.6g}, not 1.")
    return probabilities.copy() if abs(total - 1) <= terms * EPSILON else probabilities / total
