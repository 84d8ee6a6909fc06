"""What an ensemble adds to an update. Its members take turns in one network's workspace, on one batch."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from dqn.engines.fused import shared_input
from dqn.engines.fused.blas import Array
from dqn.engines.fused.heads.interface import Samples
from dqn.engines.fused.layout import layer_table, matrix
from dqn.engines.fused.loading import load_vectors
from dqn.engines.fused.network import FlatNetwork, by_action, flat_network, forward
from dqn.engines.fused.shared_input import SharedInput
from dqn.jit import subroutine
from dqn.memory import aligned_zeros
from dqn.networks.architecture import Layer
from dqn.networks.q_network import QNetwork
from dqn.replay.n_step import END, START, Transitions
from dqn.replay.sampler import bootstrap_weights


class FlatEnsemble(NamedTuple):
    layers: NDArray  # (members, layers) of LAYER
    prior: FlatNetwork
    prior_layers: NDArray
    prior_weights: Array
    prior_scales: Array  # (atoms,)
    affine: Array  # for `load_vectors`
    given: tuple[SharedInput, SharedInput]  # at the START and the END
    kept: Array  # (rows, members): the weight of a slot in each member's bootstrap sample
    weights: Array  # (batch,): of importance
    priorities: Array


def describe_ensemble(
    network: QNetwork, flat: Tensor, affine: Array, share: float, size: int
) -> tuple[FlatNetwork, FlatEnsemble]:
    """For a network whose parameters are views of `flat`. `share` is that of the steps in a member's sample."""
    own, tensors = network.architecture, network.module.state_dict()

    def tables(layers: list[Layer], named: dict[str, Tensor], whole: Tensor) -> NDArray:
        of_each = ({name: each[member] for name, each in named.items()} for member in range(own.members))
        return np.stack([layer_table(layers, each, whole, 0) for each in of_each])

    trained = tables([*own.upper, own.head], tensors, flat)
    priors = tables(own.priors, own.prior_tensors(tensors["priors"]), tensors["priors"])
    prior = flat_network(priors[0].copy(), own.actions, 1, False, size, has_input=False)
    scales = own.prior_scale * np.linspace(*own.prior_ends, own.atoms, dtype=np.float32)
    widest = max(trained[0, 0]["outputs"], own.priors[0].outputs)
    start, end = (shared_input.empty_shared_input(own.flat_size, widest, size) for _ in range(2))
    fixed = tensors["priors"].numpy(), scales, affine, (start, end), bootstrap_weights(own.members, share)
    ensemble = FlatEnsemble(trained, prior, priors, *fixed, *aligned_zeros(2, size))
    return flat_network(trained[0].copy(), own.actions, own.atoms, own.dueling, size, has_input=False), ensemble


@subroutine
def begin_member(
    ensemble: FlatEnsemble | None, member: int, net: FlatNetwork, transitions: Transitions, batch: Samples
) -> None:
    """Make `net` that member, and weigh the batch as its sample does. The first member loads the inputs for all."""
    if ensemble is not None:
        for which in range(START, END + 1 if member == 0 else START):
            load_vectors(ensemble.affine, transitions, batch, which, ensemble.given[which].values)
            shared_input.find_differences(ensemble.given[which])
        for depth in range(len(net.layers)):
            net.layers[depth] = ensemble.layers[member, depth]
        for depth in range(len(ensemble.prior.layers)):
            ensemble.prior.layers[depth] = ensemble.prior_layers[member, depth]
        for i, slot in enumerate(batch.slots):
            if member == 0:
                ensemble.weights[i], ensemble.priorities[i] = batch.weights[i], 0
            batch.weights[i] = ensemble.weights[i] * (
                ensemble.kept[slot % len(ensemble.kept), member] / len(ensemble.layers)
            )


@subroutine
def _first_product(given: SharedInput, net: FlatNetwork, flat: Array) -> None:
    first = net.layers[0]
    shared_input.first_product(given, matrix(flat, first.weight, first), net.values[: first.outputs], net.workspace)


@subroutine
def compute_prior(ensemble: FlatEnsemble | None, which: int) -> None:
    if ensemble is not None:
        _first_product(ensemble.given[which], ensemble.prior, ensemble.prior_weights)
        forward(ensemble.prior, ensemble.prior_weights)


@subroutine
def forward_member(ensemble: FlatEnsemble | None, which: int, net: FlatNetwork, flat: Array) -> None:
    """`forward`, and for a member the prior that was last computed."""
    if ensemble is not None:
        _first_product(ensemble.given[which], net, flat)
    forward(net, flat)
    if ensemble is not None:
        outputs, added = by_action(net, net.values), by_action(ensemble.prior, ensemble.prior.values)
        for action in range(len(outputs)):
            for atom, scale in enumerate(ensemble.prior_scales):
                for i in range(outputs.shape[2]):
                    outputs[action, atom, i] += scale * added[action, 0, i]


@subroutine
def end_member(ensemble: FlatEnsemble | None, net: FlatNetwork, gradient: Array, batch: Samples) -> None:
    """Finish its backward pass. After the last member, a priority is the mean size of theirs."""
    if ensemble is not None:
        first = net.layers[0]
        own, grad = matrix(gradient, first.weight, first), net.grads[: first.outputs]
        shared_input.first_product_backward(ensemble.given[START], grad, gradient[first.bias :], own, net.workspace)
        for i in range(len(batch.slots)):
            ensemble.priorities[i] += abs(batch.priorities[i]) / len(ensemble.layers)
            batch.priorities[i] = ensemble.priorities[i]
