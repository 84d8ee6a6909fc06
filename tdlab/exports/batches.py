"""A policy's Q-values for many flat vectors at once."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.policies.policy import Policy
from dqn.spaces.observations import encode_batch
from dqn.threads import thread_limit
from tdlab.exports.inputs import Floats, Inputs
from tdlab.trees.policy import ForestPolicy

_CELLS_AT_ONCE, _MOST_ROWS = 4_000_000, 2_048


def q_values_of(policy: Policy | ForestPolicy, inputs: Inputs, vectors: Floats) -> Floats:
    """For a network without images, sets or memory, or for a forest. The vectors must be of the policy's space."""
    if isinstance(policy, ForestPolicy):
        return policy._scores(vectors)
    size = min(max(_CELLS_AT_ONCE // max(policy._network.architecture.flat_size, 1), 1), _MOST_ROWS)
    q = np.empty((len(vectors), policy._actions["n"]))
    with thread_limit(1):
        for first in range(0, len(vectors), size):
            encoded = _encoded(policy, inputs, vectors[first : first + size])
            q[first : first + size] = policy._network(
                policy._scaling(encoded) if policy._scaling else encoded.astype(np.float32)
            )
    return q * policy._value_scale + policy._value_offset


def _encoded(policy: Policy, inputs: Inputs, vectors: Floats) -> Any:
    if inputs.columns:
        return inputs.columns.vectors(vectors)
    tree: dict[Any, Any] = {}
    for part, places in zip(inputs.parts, inputs.places, strict=True):
        node, path = tree, (None, *part.path)
        for key in path[:-1]:
            node = node.setdefault(key, {})
        node[path[-1]] = vectors[:, places[0]].reshape(len(vectors), *part.shape)
    return encode_batch(policy._observations, tree[None], len(vectors))


def best_places(q: Floats, bounds: list[int]) -> NDArray[np.intp]:
    """For each row, the place of the highest value between each two bounds."""
    return np.column_stack([first + q[:, first:end].argmax(axis=1) for first, end in pairwise(bounds)])
