"""Q-values for acting, at a small share of the cost of an eager forward pass."""

from collections.abc import Callable, Sequence

import numpy as np
from torch import Tensor

from dqn.engines.fused.blas import Array
from dqn.engines.fused.network import Net, describe_mlp, forward, q_values
from dqn.jit import kernel, specialize
from dqn.networks.mlp import MLP


@kernel
def _values(net: Net, flat: Array, observations: Array, q: Array) -> None:
    for i in range(len(q)):
        for feature in range(observations.shape[1]):
            net.values[feature, i] = observations[i, feature]
    forward(net, flat)
    columns = q_values(net)
    for i in range(len(q)):
        for action in range(q.shape[1]):
            q[i, action] = columns[action, i]


def kernel_actor(mlp: MLP, flat: Tensor, batch_size: int) -> Callable[[Sequence[Array]], Array]:
    """For an MLP whose parameters are views of `flat`. It follows them as they change, and reuses its result."""
    net, parameters = describe_mlp(mlp, flat, batch_size), flat.numpy()
    q = np.empty((batch_size, net.actions), np.float32)
    run = specialize(_values, net, parameters, q, q)

    def actor(arrays: Sequence[Array]) -> Array:
        run(net, parameters, arrays[0], q)
        return q

    return actor
