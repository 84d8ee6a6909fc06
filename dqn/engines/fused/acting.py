"""Q-values and greedy actions for one observation, at a small share of the cost of an eager forward pass."""

from functools import partial

import numpy as np
from torch import Tensor

from dqn.engines.fused.blas import Array
from dqn.engines.fused.network import Net, describe_mlp, forward, q_values
from dqn.exploration import Greedy, best_action
from dqn.jit import kernel, specialize
from dqn.networks import MLP


@kernel
def _greedy(net: Net, flat: Array, q: Array, observation: Array, draw: float) -> int:
    for feature in range(len(observation)):
        net.values[feature, 0] = observation[feature]
    forward(net, flat)
    column = q_values(net)
    for action in range(len(q)):
        q[action] = column[action, 0]
    return best_action(q, draw)


class KernelActor:
    """Acts by an MLP whose parameters are views of `flat`, and follows them as they change."""

    def __init__(self, mlp: MLP, flat: Tensor) -> None:
        net = describe_mlp(mlp, flat, batch_size=1)
        self._actions = net.actions
        q = np.empty(net.actions, np.float32)
        self._run = partial(specialize(_greedy, net, flat.numpy(), q, q, 0.0), net, flat.numpy())
        self.greedy: Greedy = partial(self._run, q)

    def q_values(self, observation: Array) -> Array:
        q = np.empty(self._actions, np.float32)
        self._run(q, observation, 0.0)
        return q
