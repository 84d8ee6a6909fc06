"""Rows that did not terminate, and whose next state is unknown because the log ends there.

A row that terminated needs no next state, so leaving out just the others would count the endings too often. Such a row
is therefore censored: it keeps its reward and the fact that it went on, and goes on as a row like it did (hot-deck
imputation). That is unbiased if the end of the log has nothing to do with what would have come next.
"""

import numpy as np
from numpy.typing import NDArray

from tabular.errors import ModelError
from tabular.logs.features import Feature, is_missing
from tabular.logs.texts import Flags
from tabular.logs.transitions import Transitions

LEAST_CENSORED = 10  # fewer rows are left out
_MOST_DONORS, _MOST_PAIRS, _PAIRS_AT_ONCE = 20_000, 5 * 10**8, 2**22
_OUTCOME_BITS = np.uint64(16)
_MOST_AXES, _CATEGORY_AXES = 100, 8

Rows = NDArray[np.intp]


def complete_censored(rows: Transitions, unusable: Flags) -> None:
    """Where no episode terminates, every last row is left out alike, and so nothing needs to be done."""
    is_censored = rows.lacks_successor & ~unusable
    censored, donors = np.flatnonzero(is_censored), np.flatnonzero(~(is_censored | unusable | rows.terminated))
    if len(censored) < LEAST_CENSORED or not rows.terminated.any():
        return
    if not len(donors):
        raise ModelError(
            "no row that goes on has a next one, so nothing says how it does. If each row is a decision of its own, add"
            " data.single_step=true. If episodes really end at their last rows, add data.last_row=terminated."
        )
    like = _donor_for_each(rows, censored, donors)
    for feature in rows.features.values():
        unknown = is_missing(feature.next_values[censored])
        feature.next_values[censored[unknown]] = _next_values(feature, censored, like, donors)[unknown]
    if rows.masks is not None:
        rows.masks[censored, 1] = rows.masks[like, 1]
    rows.notes["censored"] = f"{len(censored):,} rows have no next one, and go on as the most similar rows did"


def _donor_for_each(rows: Transitions, censored: Rows, donors: Rows) -> Rows:
    """One with the same state and action if there is any, and otherwise the nearest.

    The choice goes by the rows' values, so it doesn't depend on their order.
    """
    features = list(rows.features.values())
    pair = _hashed([rows.action, *(each.values for each in features)])
    outcome = _hashed([pair, rows.reward, *(each.next_values for each in features)])
    pair >>= _OUTCOME_BITS
    key = (pair << _OUTCOME_BITS) | (outcome >> (np.uint64(64) - _OUTCOME_BITS))  # one sort is far quicker than two
    order = np.argsort(key[censored])
    own, donors = pair[censored[order]], donors[np.argsort(key[donors])]
    first, last = (np.searchsorted(pair[donors], own, side) for side in ("left", "right"))
    begin, end = (np.searchsorted(own, own, side) for side in ("left", "right"))
    # Equal rows are spread evenly over their donors, so that each outcome keeps its share.
    places = first + ((np.arange(len(own)) - begin + 0.5) / (end - begin) * (last - first)).astype(np.intp)
    like, is_alone = np.empty_like(censored), np.empty(len(own), bool)
    like[order], is_alone[order] = donors[np.minimum(places, len(donors) - 1)], first == last
    donors = donors[np.argsort(outcome[donors])] if is_alone.any() else donors
    size = int(np.clip(_MOST_PAIRS // max(is_alone.sum(), 1), 200, _MOST_DONORS))
    for action in np.unique(rows.action[censored[is_alone]]):
        alone, same = is_alone & (rows.action[censored] == action), donors[rows.action[donors] == action]
        like[alone] = _nearest(features[:_MOST_AXES], censored[alone], (same if len(same) else donors)[:size])
    return like


def _hashed(columns: list[NDArray]) -> NDArray[np.uint64]:
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed ^= column if column.dtype == np.uint64 else np.add(column, 0.0, dtype=float).view(np.uint64)
        mixed ^= mixed >> np.uint64(32)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return mixed


def _nearest(features: list[Feature], rows: Rows, donors: Rows) -> Rows:
    """A number counts by its spread, and two categories are about one such unit apart."""
    rng, axes = np.random.default_rng(0), []
    for feature in features:
        values = feature.values[np.append(donors, rows)]
        if feature.labels:
            axes.append(rng.normal(0, _CATEGORY_AXES**-0.5, (len(feature.labels), _CATEGORY_AXES))[values])
        else:
            axes.append((values[:, None] - values[: len(donors)].mean()) / (values[: len(donors)].std() or 1))
    known, asked = np.split(np.hstack(axes).astype(np.float32), [len(donors)])
    halves = (known**2).sum(axis=1) / 2
    blocks = np.array_split(asked, len(asked) * len(known) // _PAIRS_AT_ONCE + 1)
    return np.concatenate([donors[(halves - block @ known.T).argmin(axis=1)] for block in blocks])


def _next_values(feature: Feature, rows: Rows, like: Rows, donors: Rows) -> NDArray:
    """What stayed the same for the donor stays the same. A number keeps as much of its distance as is usual."""
    own, before, after = feature.values[rows], feature.values[like], feature.next_values[like]
    if not feature.labels:
        values, following = (side[donors].astype(float) for side in feature[:2])
        slope = np.mean((values - values.mean()) * following) / (values.var() or 1)
        moved = np.clip(after + slope * (own - before), following.min(), following.max())
        after = np.where(after == before, own, np.round(moved) if (following == np.round(following)).all() else moved)
        return np.asarray(after)
    return np.asarray(np.where(after == before, own, after))
