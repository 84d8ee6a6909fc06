"""One step of a recurrent network, or one member of an ensemble, in NumPy on the module's own memory.

On a single observation torch spends nearly all its time between the operations, and this takes a fifth as long.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from torch import Tensor, nn

from dqn.networks.ensemble import Ensemble, Layers
from dqn.networks.q_network import QNetwork
from dqn.networks.recurrent import RecurrentNetwork

Array = NDArray[np.float32]
Layer = tuple[Array, ...]  # the transposed weights, the bias, and any LayerNorm's gain and shift

_EPSILON = np.float32(1e-5)  # torch's default
_KNOWN = (
    Ensemble,
    Layers,
    RecurrentNetwork,
    nn.GRU,
    nn.LSTM,
    nn.Linear,
    nn.LayerNorm,
    nn.ReLU,
    nn.Sequential,
    nn.ModuleList,
)


class Unchanged:
    """Whether a network of vectors on the CPU still has the very layers that it had, and no hooks."""

    def __init__(self, network: QNetwork) -> None:
        is_known = all(type(each) in _KNOWN for each in network.module.modules())
        self._may = is_known and network.device.type == "cpu" and not network.image_scales
        self._parts = [(vars(each), dict(each._modules), len(vars(each))) for each in network.module.modules()]

    def __bool__(self) -> bool:
        for own, layers, size in self._parts if self._may else ():
            if own["_forward_hooks"] or own["_forward_pre_hooks"] or own["_modules"] != layers or len(own) != size:
                return False
        return self._may


def _arrays(weight: Tensor, *rest: Tensor) -> Layer:
    return weight.detach().numpy().T, *(each.detach().numpy() for each in rest)


def _hidden(x: Array, layers: list[Layer]) -> Array:
    for weight, bias, *norm in layers:
        x = x @ weight + bias
        if norm:
            x -= np.add.reduce(x, axis=1, keepdims=True) / x.shape[1]
            x *= norm[0] / np.sqrt(np.add.reduce(x * x, axis=1, keepdims=True) / x.shape[1] + _EPSILON)
            x += norm[1]
        np.maximum(x, 0, out=x)
    return x


def _head(x: Array, head: Layer, dueling: bool) -> Array:
    q: Array = x @ head[0] + head[1]
    return (
        q[:, :-1] + (q[:, -1:] - np.add.reduce(q[:, :-1], axis=1, keepdims=True) / (q.shape[1] - 1)) if dueling else q
    )


def _dense(tower: nn.Module) -> list[Layer]:
    tensors: list[list[Tensor]] = []
    for layer in tower.children():
        if isinstance(layer, nn.Linear):
            tensors.append([])
        tensors[-1] += layer.parameters()
    return [_arrays(*each) for each in tensors]


class RecurrentStep:
    """`RecurrentNetwork.step`, for plain Q-values."""

    def __init__(self, module: RecurrentNetwork) -> None:
        self._below, self._above, self._head = (
            _dense(module.towers[0]),
            _dense(module.joint),
            _arrays(*module.head.parameters()),
        )
        core, self._module = module.core, module
        self._seen, self._hidden = (
            _arrays(core.weight_ih_l0, core.bias_ih_l0),
            _arrays(core.weight_hh_l0, core.bias_hh_l0),
        )
        self._is_lstm, self._sizes = isinstance(core, nn.LSTM), (module.actions, module.memory)

    def __call__(self, vectors: Array, state: Array) -> tuple[Array, Array]:
        (actions, size), features = self._sizes, _hidden(vectors, self._below)
        hidden = state[:, actions : actions + size]
        from_seen = np.concatenate([features, state[:, :actions]], axis=1) @ self._seen[0] + self._seen[1]
        from_hidden = hidden @ self._hidden[0] + self._hidden[1]
        summed = from_seen + from_hidden
        gates = expit(summed)
        keep = gates[:, size : 2 * size]
        if self._is_lstm:
            cell = keep * state[:, -size:] + gates[:, :size] * np.tanh(summed[:, 2 * size : 3 * size])
            hidden = gates[:, -size:] * np.tanh(cell)
            after = np.concatenate([hidden, cell], axis=1)
        else:
            new = np.tanh(from_seen[:, -size:] + gates[:, :size] * from_hidden[:, -size:])
            after = hidden = new + keep * (hidden - new)
        above = _hidden(np.concatenate([features, hidden], axis=1), self._above)
        return _head(above, self._head, self._module.dueling), after


class OneMember:
    """One row of `Ensemble.members`."""

    def __init__(self, module: Ensemble, member: int) -> None:
        own = [_arrays(*(each[member] for each in layer.parameters())) for layer in (*module.layers, module.head)]
        self._layers, self._head, self._module = own[:-1], own[-1], module
        self._lower, self._upper = (_arrays(weight[member], bias[member]) for weight, bias in module.prior_layers())

    def __call__(self, vectors: Array) -> Array:
        prior = _head(_hidden(vectors, [self._lower]), self._upper, False)
        return (
            _head(_hidden(vectors, self._layers), self._head, self._module.dueling) + self._module.prior_scale * prior
        )
