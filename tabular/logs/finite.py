"""A log as counted transitions between named states, for a finite model."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tabular.arrays.columns import warn_about_file, warn_of_unused
from tabular.arrays.names import Names, as_names
from tabular.errors import AmbiguousInputWarning, UnusedInputWarning
from tabular.files import transition_log
from tabular.files.formats import naming_file
from tabular.logs.options import Options, Wanted
from tabular.logs.reading import Log, read_log


def read_finite(given: str | os.PathLike[str], options: Options) -> tuple[Names, Names, transition_log.Log]:
    """Return the states, the actions and the transitions. A state of several features is the tuple of their values."""
    log = read_log(given, options, Wanted(is_finite=True))
    rows, features = log.rows, list(log.rows.features.values())
    with naming_file(given):
        _warn_of_guesses(log)
    sides = [np.concatenate(feature[:2]) for feature in features]
    labels, codes = list(features[0].labels or ()), sides[0]
    if len(features) > 1:
        distinct, codes = np.unique(np.column_stack(sides), axis=0, return_inverse=True)
        pairs = (zip(features, row, strict=True) for row in distinct.tolist())
        labels = [tuple((feature.labels or ())[at] for feature, at in pair) for pair in pairs]
    states, codes = _in_order("state", labels, codes.ravel(), np.append(rows.place, rows.place.max() + 1 + rows.place))
    labels = [tuple(label) if isinstance(label, list) else label for label in rows.actions]
    actions, action = _in_order("action", labels, rows.action, rows.place)
    (state, next_state), times = np.split(codes, 2), np.ones(len(rows)) if rows.count is None else rows.count
    return states, actions, transition_log.Log(state, action, next_state, rows.reward, rows.terminated, times)


def _in_order(what: str, labels: list[Any], codes: NDArray, places: NDArray) -> tuple[Names, NDArray[np.int64]]:
    """Whole numbers stay in ascending order, and any other names go by where they first come in the file."""
    order = np.arange(len(labels))
    if not all(type(label) is int for label in labels):
        first = np.full(len(labels), places.max() + 1)
        np.minimum.at(first, codes, places)
        order = np.argsort(first, kind="stable")
    return as_names(what, [labels[at] for at in order]), np.argsort(order)[codes].astype(np.int64)


def _warn_of_guesses(log: Log) -> None:
    roles, notes = log.schema.roles, log.rows.notes
    warn_of_unused("column", (name for name in roles.left_out if name not in roles.ignored))
    if not roles.are_paired and not log.schema.is_single_step:
        message = "there is no next_state column, so each row leads to the state of its episode's next row."
        warn_about_file(message, AmbiguousInputWarning)
    if "no successor" in notes:
        warn_about_file(f"{notes['no successor']}.", UnusedInputWarning)
    if log.schema.horizon:
        words = "The model has no step, so it ends them at random. To plan for it, add the step to the states"
        warn_about_file(f"{notes['horizon']}. {words}.", AmbiguousInputWarning)
