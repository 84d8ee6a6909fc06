"""Checking a model's numbers, with no array larger than its own."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from tabular.errors import ModelError
from tabular.model.names import Names, numbering
from tabular.model.tables import NO_ACTION, Floats, Indices, Tables, owner

LARGEST_REWARD = 1e100  # far from overflow, whatever the discount
EPSILON = float(np.finfo(float).eps)

Place = Callable[[int], str]  # from an outcome's number to where it was written, such as "line 14: "


def typing_slack(terms: Any) -> Any:
    """How far from 1 a sum may be: half a unit in the third decimal of each term, so that three times 0.333 passes."""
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
            raise ModelError(message.replace("PAIR", words))
        words = f"action {tables.actions[tables.action[pair]]!r} in {words}"
        where = place(int(tables.first_outcome[pair]) if outcome is None else outcome)
        raise ModelError(where + message.replace("PAIR", words))

    if not len(tables.states) or not len(tables.actions):
        raise ModelError("a model needs at least one state and one action.")
    if (outcome := _first_outside(tables.probability, 0, 1 + 1e-6)) is not None:
        message = f"a probability of PAIR is {tables.probability[outcome]:g}. It must be from 0 to 1."
        refuse(owner(tables.first_outcome, outcome), message, outcome)
    for rewards in tables.reward, tables.outcome_reward:
        if rewards is not None and (at := _first_outside(rewards, -LARGEST_REWARD, LARGEST_REWARD)) is not None:
            message = f"a reward of PAIR is {rewards[at]:g}. It must be finite, within ±{LARGEST_REWARD:g}."
            if rewards is tables.reward:
                refuse(at, message)
            refuse(owner(tables.first_outcome, at), message, at)

    terms, sums = np.diff(tables.first_outcome), row_sums(tables.first_outcome, tables.probability)
    sums[tables.action == NO_ACTION] = 1
    inexact = np.flatnonzero(np.abs(sums - 1) > terms * EPSILON)
    if (wrong := first_true(np.abs(sums[inexact] - 1) > typing_slack(terms[inexact]))) is not None:
        pair = int(inexact[wrong])
        near = abs(sums[pair] - 1) < 0.03
        hint = " Give three decimals or more, or fractions such as 1/3." if near else ""
        refuse(pair, f"the probabilities of PAIR sum to {sums[pair]:.6g}, not 1.{hint}")
    if len(inexact):
        scale = np.ones(len(sums))
        scale[inexact] = sums[inexact]
        tables.probability /= np.repeat(scale, terms)
    return tables


def _first_outside(numbers: Floats, least: float, most: float) -> int | None:
    if not len(numbers) or least <= numbers.min() <= numbers.max() <= most:
        return None
    return int(np.argmin((numbers >= least) & (numbers <= most)))


def as_floats(what: str, given: Any) -> Floats:
    try:
        return np.asarray(given.toarray() if sparse.issparse(given) else given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must be an array of numbers: {error}") from None


def start_distribution(start: Any, states: Names) -> Floats | None:
    """From one state's name, a mapping of names to probabilities, or a probability for every state."""
    if start is None:
        return None
    if isinstance(start, list | np.ndarray):
        chances = as_floats("start", start)
        if chances.shape != (len(states),):
            raise ModelError(f"start must be a state, a dict of probabilities, or {len(states):,} probabilities.")
    else:
        chances, number = np.zeros(len(states)), numbering("start state", states)
        shares = start if isinstance(start, Mapping) else {start: 1}
        chances[[number(name) for name in shares]] = as_floats("start", list(shares.values()))
    if (state := _first_outside(chances, 0, 1 + 1e-6)) is not None:
        raise ModelError(f"the start probability of state {states[state]!r} is {chances[state]:g}, outside 0 to 1.")
    total, terms = chances.sum(), np.count_nonzero(chances)
    if abs(total - 1) > typing_slack(terms):
        raise ModelError(f"the start probabilities sum to {total:.6g}, not 1.")
    return chances.copy() if abs(total - 1) <= terms * EPSILON else chances / total
