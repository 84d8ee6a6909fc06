"""A burst of updates of an ensemble. Its members share a batch, a workspace and one step of the optimizer."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from dqn.engines.fused.blas import Array
from dqn.engines.fused.burst import Options, Parameters, conclude_update, legal_q
from dqn.engines.fused.choosing import Whole, choose_best, pick_best, pick_taken, pick_taken_backward
from dqn.engines.fused.heads.interface import Samples, differentiate, fill_targets
from dqn.engines.fused.heads.scalar import ScalarHead
from dqn.engines.fused.layout import ABSENT, LAYER, matrix
from dqn.engines.fused.loading import END, START, load_outcomes, load_vectors
from dqn.engines.fused.network import FlatNetwork, backward, by_action, flat_network, forward
from dqn.engines.fused.shared_input import (
    SharedInput,
    empty_shared_input,
    find_differences,
    first_product,
    first_product_backward,
)
from dqn.jit import kernel, subroutine
from dqn.memory import aligned_zeros
from dqn.networks.ensemble import Ensemble
from dqn.replay.sampler import Sampler, draw
from dqn.replay.storage import Storage


class Members(NamedTuple):
    """Networks of one shape. `net` is any one of them, once it has that one's row of `layers`."""

    net: FlatNetwork
    layers: NDArray  # (members, layers) of LAYER


class FlatEnsemble(NamedTuple):
    trained: Members
    priors: Members
    prior_weights: Array
    prior_scale: np.float32
    given: SharedInput
    kept: Array  # (rows, members): the weight of a slot in each member's bootstrap sample
    targets: Array  # (members, batch)
    weights: Array  # (batch,): of importance
    priorities: Array


def describe_ensemble(module: Ensemble, flat: Tensor, kept: Array, batch_size: int) -> FlatEnsemble:
    """For a module whose parameters are views of `flat`."""
    own = [list(layer.parameters()) for layer in (*module.layers, module.head)]
    trained = _members(own, flat, module.actions, module.dueling, batch_size)
    priors = _members([list(each) for each in module.prior_layers()], module.priors, module.actions, False, batch_size)
    widest = max(int(each.layers[0, 0]["outputs"]) for each in (trained, priors))
    given, (weights, priorities) = (
        empty_shared_input(module.inputs[0][0], widest, batch_size),
        aligned_zeros(2, batch_size),
    )
    targets, scale = aligned_zeros(module.size, batch_size), np.float32(module.prior_scale)
    return FlatEnsemble(trained, priors, module.priors.numpy(), scale, given, kept, targets, weights, priorities)


def _members(layers: list[list[Tensor]], flat: Tensor, actions: int, dueling: bool, batch_size: int) -> Members:
    """A layer is its weights, its biases, and any gains and shifts, each with the members on its first axis."""
    table, row = np.zeros((len(layers[0][0]), len(layers)), LAYER), 0
    for depth, tensors in enumerate(layers):
        _, outputs, inputs = tensors[0].shape
        for member in range(len(table)):
            starts = [(each[member].data_ptr() - flat.data_ptr()) // flat.itemsize for each in tensors] + [ABSENT] * 2
            table[member, depth] = inputs, outputs, row, *starts[:2], ABSENT, ABSENT, *starts[2:4]
        row += outputs
    return Members(flat_network(table[0].copy(), actions, 1, dueling, batch_size, has_input=False), table)


@subroutine
def _forward_one(members: Members, member: int, given: SharedInput, flat: Array) -> None:
    net = members.net
    for depth in range(len(net.layers)):
        net.layers[depth] = members.layers[member, depth]
    first = net.layers[0]
    first_product(given, matrix(flat, first.weight, first), net.values[: first.outputs], net.workspace)
    forward(net, flat)


@subroutine
def _forward_with_prior(ensemble: FlatEnsemble, member: int, flat: Array) -> None:
    """The prior's outputs are those of its last pass."""
    _forward_one(ensemble.trained, member, ensemble.given, flat)
    net, prior = ensemble.trained.net, ensemble.priors.net
    outputs, added = by_action(net, net.values), by_action(prior, prior.values)
    for action in range(len(outputs)):
        for i in range(outputs.shape[2]):
            outputs[action, 0, i] += ensemble.prior_scale * added[action, 0, i]


@kernel
def ensemble_burst(
    ensemble: FlatEnsemble,
    head: ScalarHead,
    actions: Whole,
    parameters: Parameters,
    options: Options,
    batch: Samples,
    planes: None,
    storage: Storage,
    sampler: Sampler,
    added: int,
    draws: NDArray[np.float64],
    updates: int,
    lr: float,
    beta: float,
    totals: NDArray[np.float64],
) -> int:
    """As `burst`, on the mean of the members' losses. A priority is the mean size of their TD errors."""
    net, given, gradient = ensemble.trained.net, ensemble.given, parameters.gradient
    outputs, (count, size) = by_action(net, net.values), ensemble.targets.shape
    for done in range(len(draws)):
        draw(sampler, added, draws[done], beta, batch.slots, ensemble.weights)
        if not load_outcomes(storage, batch, options.reward_factor[0]):
            return done

        load_vectors(options.affine, storage, batch, END, given.values)
        find_differences(given)
        for member in range(count):
            _forward_one(ensemble.priors, member, given, ensemble.prior_weights)
            _forward_with_prior(ensemble, member, parameters.online if options.double else parameters.target)
            legal_q(head, outputs, storage, batch, END, options)
            choose_best(actions, batch)
            if options.double:
                _forward_with_prior(ensemble, member, parameters.target)
            pick_best(actions, outputs, batch)
            fill_targets(head, batch)
            for i in range(size):
                ensemble.targets[member, i], ensemble.priorities[i] = batch.targets[0, i], 0

        load_vectors(options.affine, storage, batch, START, given.values)
        find_differences(given)
        loss = td_error = q = 0.0
        for member in range(count):
            _forward_one(ensemble.priors, member, given, ensemble.prior_weights)
            _forward_with_prior(ensemble, member, parameters.online)
            for i in range(size):
                share = ensemble.kept[batch.slots[i] % len(ensemble.kept), member] / count
                batch.targets[0, i], batch.weights[i] = ensemble.targets[member, i], ensemble.weights[i] * share
            pick_taken(actions, outputs, storage, batch)
            sums = differentiate(head, batch)
            loss, td_error, q = loss + sums[0], td_error + sums[1] / count, q + sums[2] / count
            for i in range(size):
                ensemble.priorities[i] += abs(batch.priorities[i]) / count
            pick_taken_backward(actions, batch, by_action(net, net.grads))
            backward(net, parameters.online, gradient)
            first = net.layers[0]
            own = matrix(gradient, first.weight, first)
            first_product_backward(given, net.grads[: first.outputs], gradient[first.bias :], own, net.workspace)

        for i in range(size):
            batch.priorities[i] = ensemble.priorities[i]
        if not conclude_update(
            parameters, options, batch, sampler, added, (loss, td_error, q), lr, updates + done + 1, totals
        ):
            return done
    return len(draws)
