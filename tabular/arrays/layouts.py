"""The orders in which other libraries lay out transition and reward arrays, and converting them to (A, S, S)."""

from typing import Any

import numpy as np
from scipy import sparse

from tabular.arrays.names import Names
from tabular.arrays.sequences import aligned, is_pandas
from tabular.arrays.validation import as_floats
from tabular.errors import ModelError, one_of

_AXES = {"ASS": (0, 1, 2), "SAS": (1, 0, 2), "SSA": (2, 0, 1)}


def layout_name(layout: object) -> str:
    """Accept "SAS" also as "sas" or "(S, A, S)"."""
    return one_of("layout", "".join(filter(str.isalpha, str(layout))).upper(), _AXES)


def is_listed(given: Any) -> bool:
    return isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)


def has_sparse_parts(given: Any) -> bool:
    return bool(sparse.issparse(given) or (is_listed(given) and any(map(sparse.issparse, given))))


def action_first(what: str, given: Any, layout: str) -> Any:
    """Reorder an array of three axes to (A, S, S)."""
    if layout == "ASS":
        return given
    if has_sparse_parts(given):
        raise ModelError(f"a sparse {what} must be a list with a matrix for each action. Leave layout out.")
    array = as_floats(what, given)
    if array.ndim != 3:
        raise ModelError(f"with layout={layout!r}, {what} must have three axes, not the shape {array.shape}.")
    return array.transpose(_AXES[layout])


def vectors_by_action(given: Any, states: Names, n_actions: int) -> Any:
    """Return pymdptoolbox's list of A reward vectors of length S as an array (S, A), or None if it isn't one."""
    if not is_listed(given) or is_pandas(given) or len(given) != n_actions:
        return None
    vectors = []
    for each in given:
        shape = each.shape if sparse.issparse(each) else as_floats("R", each).shape
        if shape not in [(len(states),), (len(states), 1), (1, len(states))]:
            return None
        vectors.append(as_floats("R", aligned("R", each, states)).ravel())
    return np.column_stack(vectors)
