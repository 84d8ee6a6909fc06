"""A policy's whole ONNX model, and the policy's own answers to check it by. This reaches into the policy's parts."""

from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from dqn.networks.context import Context
from dqn.policies.export import PolicyGraph, to_onnx
from dqn.policies.export_labels import with_labels
from dqn.policies.export_names import with_names
from dqn.policies.module_valuer import in_torch
from dqn.policies.set_export import SetGraph
from dqn.spaces.observations import encode

if TYPE_CHECKING:
    from dqn.policies.policy import Policy, SetPolicy


def onnx_model(policy: "Policy") -> tuple[bytes, dict[str, str]]:
    """The model and its description."""
    kind, q_values = (SetGraph, _q_of_set) if "set" in policy._observations else (PolicyGraph, _q_of_inputs)
    rest = policy._masked, policy._value_scale, policy._value_offset, bool(policy._columns)
    graph = kind(in_torch(policy._network), policy._actions, policy._scaling, *rest)
    model, words = to_onnx(graph, partial(q_values, policy))
    if policy._columns:
        model, words = with_labels(model, words, policy._columns, partial(_action_for, policy), graph.state_size)
    return with_names(model, policy._observations, policy._actions, policy._columns), words


def _q_of_inputs(policy: "Policy", observation: Any, state: Any = None, mask: Any = None) -> NDArray[np.float32]:
    return _q(policy, encode(policy._observations, observation, np.float64) if policy._table else observation, state)


def _q_of_set(policy: "Policy", observation: Any, state: Any = None, mask: Any = None) -> NDArray[np.float32]:
    sized, (case,) = cast("SetPolicy", policy)._sizes.cases([observation], [mask])
    return _q(sized, case.vector, state)[case.places]


def _action_for(policy: "Policy", row: Any, *state: NDArray[np.float32]) -> Any:
    return policy._decode(int(_q(policy, policy._observation(row), *state).argmax()))


def _q(policy: "Policy", observation: Any, state: Any = None) -> NDArray[np.float32]:
    if state is None:
        return policy._in_own_units(policy._unscaled_q(observation))
    memory = Context(policy._network, 1)
    memory.states[0] = state
    return policy._in_own_units(policy._unscaled_rows([observation], memory)[0])
