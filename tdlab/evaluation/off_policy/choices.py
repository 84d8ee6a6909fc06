"""The actions that a policy would take in a log, whichever kind of policy it is."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from dqn.logs.dataset import Dataset
from dqn.logs.valuation import q_values_in, spaces_of
from dqn.spaces.columns import label_key
from tdlab.data.matching import Terms
from tdlab.errors import TdlabError
from tdlab.evaluation.off_policy.problem import Indices


def terms_of(policy: Any) -> Terms | None:
    """A network's. Any other policy is asked with the log's own values."""
    if getattr(policy, "horizon", None) or hasattr(policy, "pomdp") or getattr(policy, "has_memory", False):
        raise TdlabError(
            "This policy's action depends on the steps before, and off-policy evaluation here needs one that goes by"
            " the observation alone. Score it in an environment, as tdlab eval does."
        )
    refuse_factored(policy)
    return Terms("the policy", *spaces_of(policy)) if _is_network(policy) else None


def refuse_factored(policy: Any) -> None:
    if _is_network(policy) and "factored" in spaces_of(policy)[1]:
        raise TdlabError(
            "This policy has factored actions, and logs are only for actions that are few enough to list. tdlab eval"
            " scores it in its environment."
        )


def _is_network(policy: Any) -> bool:
    deep = sys.modules.get("dqn.policies.policy")  # importing it would load torch
    return bool(deep and isinstance(policy, deep.Policy))


def choices_in(policy: Any, log: Dataset, *, following: bool = False) -> Indices:
    """By their indices. An action that the log never has may get an index beyond those of the log."""
    if not _is_network(policy):
        return _asked_one_by_one(policy, log, following)
    q = q_values_in(policy, log, following=following)
    return np.asarray((q if log.masks is None else np.where(log.masks[:, int(following)], q, -np.inf)).argmax(axis=1))


def _asked_one_by_one(policy: Any, log: Dataset, following: bool) -> Indices:
    columns = log.columns
    assert columns is not None
    if following:  # nothing is chosen after the end
        ends = [np.where(log.terminated, each.values, each.next_values) for each in log.features]
        log = replace(log, features=[each._replace(values=end) for each, end in zip(log.features, ends, strict=True)])
    masks = [] if log.masks is None else list(log.masks[:, int(following)].T)
    distinct, positions = np.unique(
        np.column_stack([each.values for each in log.features] + masks), axis=0, return_inverse=True
    )
    known, choices = {label_key(label): at for at, label in enumerate(columns.actions)}, []
    for row in distinct.tolist():
        cells = zip(row, log.features, columns.categories, strict=False)
        values = [labels[int(cell)] if labels else _plain(cell + feature.origin) for cell, feature, labels in cells]
        observation = values[0] if len(values) == 1 else tuple(values)
        try:
            action = policy.act(observation, **({"mask": row[len(values) :]} if masks else {}))
        except (ValueError, TypeError, LookupError) as error:
            raise TdlabError(
                f"The policy can't act on the log's row {dict(zip(columns.names, values, strict=True))}: {error}"
            ) from error
        if label_key(action) not in known and isinstance(action, int) and isinstance(columns.actions[0], str):
            action = list(getattr(policy, "actions", ()))[action : action + 1]  # a model's policy gives positions
        choices.append(known.get(label_key(np.ravel(action).tolist()), len(known)))
    return np.array(choices, np.intp)[positions.ravel()]


def _plain(number: float) -> float:
    return int(number) if number.is_integer() else number
