"""The actions that a policy would take in a log, whichever kind of policy it is."""

from typing import Any

import numpy as np

from dqn.logs.dataset import Dataset
from dqn.logs.valuation import q_values_in, spaces_of
from dqn.policies.policy import Policy
from dqn.spaces.actions import action_decoder
from tdlab.data.matching import Terms
from tdlab.errors import TdlabError
from tdlab.evaluation.off_policy.asking import asked_one_by_one
from tdlab.evaluation.off_policy.problem import Floats, Indices, features_of
from tdlab.trees.policy import ForestPolicy


def terms_of(policy: Any) -> Terms | None:
    """Those of a network or a forest. Any other policy is asked with the log's own values."""
    if getattr(policy, "horizon", None) or hasattr(policy, "pomdp") or getattr(policy, "has_memory", False):
        raise TdlabError(
            "This policy's action depends on the steps before, and off-policy evaluation here needs one that goes by"
            " the observation alone. Score it in an environment, as tdlab eval does."
        )
    refuse_factored(policy)
    if isinstance(policy, ForestPolicy):
        columns = policy.columns
        return Terms("the policy", columns.observations, {"n": len(columns.actions), "start": 0}, columns)
    return Terms("the policy", *spaces_of(policy)) if isinstance(policy, Policy) else None


def refuse_factored(policy: Any) -> None:
    if isinstance(policy, Policy) and "factored" in spaces_of(policy)[1]:
        raise TdlabError(
            "This policy has factored actions, and logs are only for actions that are few enough to list. tdlab eval"
            " scores it in its environment."
        )


def choices_in(policy: Any, log: Dataset) -> Indices:
    """By their indices. An action that the log never has may get an index beyond those of the log."""
    if not isinstance(policy, ForestPolicy | Policy):
        return asked_one_by_one(policy, log)
    scores = scores_in(policy, log)
    return np.asarray((scores if log.masks is None else np.where(log.masks[:, 0], scores, -np.inf)).argmax(axis=1))


def scores_in(policy: ForestPolicy | Policy, log: Dataset) -> Floats:
    return (
        policy.forest(features_of(log)) if isinstance(policy, ForestPolicy) else q_values_in(policy, log).astype(float)
    )


def action_label(log: Dataset, index: int) -> Any:
    """As JSON can hold it."""
    if log.columns:
        return log.columns.actions[index]
    action = action_decoder(log.actions)(index)
    return str(action) if "parts" in log.actions else np.asarray(action).tolist()
