"""Asking the user's rule, or a policy for a model, about each distinct row of a log."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.logs.dataset import Dataset, Feature
from dqn.spaces.actions import MASK
from dqn.spaces.columns import label_key
from dqn.spaces.leaves import numbered
from tabular.logs.headings import listed
from tdlab.errors import TdlabError, in_words
from tdlab.evaluation.off_policy.problem import Indices, distinct_states, state_of


class Rule(NamedTuple):
    """The user's function of a row, or their object with `act`."""

    actor: Any
    name: str
    cells: Mapping[str, tuple[Any, Any]]  # as a `Log` has them


class Row(dict):
    """The features by name. They are also attributes, and have positions."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"the row has no {name!r}")
        return self[name]

    def __missing__(self, key: Any) -> Any:
        if not isinstance(key, int | slice):
            raise KeyError(key)
        return list(self.values())[key]

    def __eq__(self, other: object) -> bool:
        """A rule that takes a lone feature's value must fail on a row, and not find it unequal to everything."""
        if not isinstance(other, dict):
            raise TypeError("a row is no single value")
        return super().__eq__(other)


def asked_one_by_one(policy: Any, log: Dataset) -> Indices:
    """A rule gets a `Row`, or if it fails on that, an array or a lone feature's value, as a model's policy does."""
    columns = log.columns
    if columns is None:
        raise TdlabError("This policy can't be asked about a log that is in an environment's terms.")
    states = distinct_states(state_of(log), np.inf)
    assert states is not None
    rows = np.unique(states, return_index=True)[1]
    given = policy.cells if isinstance(policy, Rule) else {}
    features = zip(columns.names, log.features, columns.categories, strict=True)
    cells = [
        _as_given(each.values[rows], *given[name]) if name in given else _cells(each, labels, rows)
        for name, each, labels in features
    ]
    masks: Any = [None] * len(rows) if log.masks is None else log.masks[rows, 0]
    forms, ask = _forms(columns.names, len(columns.defaults), isinstance(policy, Rule)), _caller(policy)
    errors: list[Exception] = []
    for form in forms:
        try:
            actions = [ask(form(values, mask), mask) for *values, mask in zip(*cells, masks, strict=True)]
            return _indices(actions, columns.actions, policy)[states]
        except Exception as error:  # the user's code may raise anything
            errors.append(error)
    cause = next((each for each in errors if isinstance(each, TdlabError)), None)
    who = f"The rule {policy.name}" if isinstance(policy, Rule) else "The policy"
    raise cause or TdlabError(
        f"{who} can't act on the log's rows. {in_words(errors[0])}. They have the features {listed(columns.names)}, and"
        " data.features chooses others."
    ) from errors[0]


def _as_given(values: NDArray, stored: NDArray, cells: Any) -> list[Any]:
    """A next value that no row has gets the cell of the one after it."""
    return list(
        cells.take(np.minimum(np.searchsorted(stored, values), np.count_nonzero(stored == stored) - 1)).to_pylist()
    )


def _cells(feature: Feature, labels: list[Any] | None, rows: Indices) -> list[Any]:
    """The shortest text of a float32 is the number that was meant, so that 0.3 stays 0.3."""
    if labels:
        return [labels[at] if at >= 0 else None for at in feature.values[rows].tolist()]
    numbers = feature.values[rows].astype(str).astype(float) + feature.origin
    return list(
        (numbers.astype(np.int64) if (numbers == np.floor(numbers.clip(-1e15, 1e15))).all() else numbers).tolist()
    )


def _forms(names: list[str], derived: int, is_rule: bool) -> list[Callable[[list[Any], Any], Any]]:
    logged = len(names) - derived

    def as_row(values: list[Any], mask: Any) -> Row:
        row = Row(zip(names, values, strict=True))
        return (
            row if mask is None else Row(row | dict(zip(numbered(MASK, len(mask)), mask, strict=True)) | {MASK: mask})
        )

    def as_observation(values: list[Any], mask: Any) -> Any:
        if logged == 1:
            return values[0]
        return (
            np.array(values[:logged])
            if is_rule and not any(type(each) is str for each in values)
            else tuple(values[:logged])
        )

    if not is_rule:
        return [as_observation]
    forms = [as_row, as_observation, lambda values, mask: np.array(values[:logged])]
    return [*forms[1:], as_row] if names[0].startswith("observation") else forms


def _caller(policy: Any) -> Callable[[Any, Any], Any]:
    if not isinstance(policy, Rule):
        return lambda seen, mask: policy.act(seen, **({} if mask is None else {"mask": mask}))
    act, takes = getattr(policy.actor, "act", policy.actor), dict[str, Any]()
    with suppress(TypeError, ValueError):  # a compiled function may not tell
        takes = dict(inspect.signature(act).parameters)
    if "env" in takes and takes["env"].default is inspect.Parameter.empty:
        raise TdlabError(f"The rule {policy.name} needs an environment, and a log has none. Let it take just the row.")

    def ask(seen: Any, mask: Any) -> Any:
        offered = {"mask": mask, "info": {} if mask is None else {MASK: mask}}
        return act(seen, **{name: value for name, value in offered.items() if name in takes})

    return ask


def _indices(actions: list[Any], labels: list[Any], policy: Any) -> Indices:
    known = {label_key(label): at for at, label in enumerate(labels)}
    names = list(getattr(policy, "actions", ())) if isinstance(labels[0], str) else []

    def index(action: Any) -> int:
        key = label_key(np.ravel(action).tolist())
        if key not in known and isinstance(action, bool | np.bool_):
            key = str(int(action))
        elif key not in known and isinstance(labels[0], bool) and key in ("0", "1"):
            key = label_key(key == "1")
        elif key not in known and isinstance(action, int):  # a model's policy gives positions
            key = label_key(names[action : action + 1])
        return known.get(key, len(known))

    found = np.array(list(map(index, actions)), np.intp)
    for action in (actions[at] for at in np.flatnonzero(found == len(known))[: isinstance(policy, Rule)]):
        words = f"The rule {policy.name} gave {action!r:.100}, and the log's actions are {listed(labels)}."
        is_a_slip = isinstance(action, str) and get_close_matches(
            action.lower(), [each.lower() for each in known], cutoff=0.8
        )
        if action is None or is_a_slip or isinstance(action, str) != isinstance(labels[0], str):
            raise TdlabError(words)
        warnings.warn(words, stacklevel=1)
    return found
