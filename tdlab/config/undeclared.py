"""Compatibility with agents that declare no kind, as none written for the first release does.

That release documented a planner as a function whose first parameter is named after its problem. No built-in agent
comes through here.
"""

import inspect
from collections.abc import Callable
from typing import Any

from tdlab.config.kinds import Kind

_PLANNER_BY_FIRST_PARAMETER = {
    "mdp": Kind.MDP_PLANNER,
    "simulator": Kind.SIMULATOR_PLANNER,
    "pomdp": Kind.POMDP_PLANNER,
    "momdp": Kind.MOMDP_PLANNER,
}


def infer_kind(target: Callable[..., Any]) -> Kind:
    # Comparing with dqn.DQN itself would import torch for every agent.
    if any(base.__module__ == "dqn.agent" for base in getattr(target, "__mro__", ())):
        return Kind.DEEP_LEARNER
    first_parameter = next(iter(inspect.signature(target).parameters), "")
    if first_parameter in _PLANNER_BY_FIRST_PARAMETER:
        return _PLANNER_BY_FIRST_PARAMETER[first_parameter]
    if getattr(target, "__module__", "").startswith("tabular."):
        return Kind.TABLE_LEARNER
    return Kind.LEARNER
