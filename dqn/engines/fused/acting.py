"""Q-values for acting, at a small share of the cost of an eager forward pass."""

from collections.abc import Callable

import numpy as np
from torch import Tensor

from dqn.engines.fused.blas import Array
from dqn.engines.fused.network import FlatMLP, describe_mlp, forward, q_values
from dqn.jit import kernel, specialize
from dqn.networks.mlp import MLP


@kernel
def _values(net: FlatMLP, flat: Array, observations: Array, q: Array) -> None:
    for i in range(len(q)):
        for feature in range(observations.shape[1]):
            net.values[feature, i] = observations[i, feature]
    forward(net, flat)
    columns = q_values(net)
    for i in range(len(q)):
        for action in range(q.shape[1]):
            q[i, action] = columns[action, i]


def kernel_actor(mlp: MLP, flat: Tensor, batch_size: int, fallback: Callable[..., Array]) -> Callable[..., Array]:
    """A function from observations to Q-values, for an MLP whose parameters are views of `flat`.

    It follows the parameters as they change. The kernel takes only float32 batches of `batch_size`, and anything
    else goes to `fallback`.
    """
    net, parameters = describe_mlp(mlp, flat, batch_size), flat.numpy()
    q = np.empty((batch_size, net.actions), np.float32)
    any_layout = np.empty((3, 3), np.float32)[::2, ::2]
    run, shape, float32 = specialize(_values, net, parameters, any_layout, q), (batch_size, mlp.inputs), q.dtype

    def actor(observations: Array) -> Array:
        if observations.shape != shape or observations.dtype is not float32:
            return fallback(np.array(observations, np.float32))
        run(net, parameters, observations, q)
        return q.copy()

    return actor
