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
from dqn.engines.fused.layout import layer_table, matrix
from dqn.engines.fused.loading import load_outcomes, load_vectors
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
from dqn.networks.architecture import Layer
from dqn.networks.q_network import QNetwork
from dqn.replay.bootstrap import bootstrap_weights
from dqn.replay.n_step import END, START, Transitions
from dqn.replay.sampler import Sampler, draw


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


def describe_ensemble(network: QNetwork, flat: Tensor, share: float, batch_size: int) -> FlatEnsemble:
    """For a network whose parameters are views of `flat`. `share` is that of the steps in a member's sample."""
    own, tensors = network.architecture, network.module.state_dict()

    def members(layers: list[Layer], named: dict[str, Tensor], whole: Tensor, dueling: bool) -> Members:
        of_each = ({name: each[member] for name, each in named.items()} for member in range(own.members))
        table = np.stack([layer_table(layers, each, whole, 0) for each in of_each])
        return Members(flat_network(table[0].copy(), own.actions, 1, dueling, batch_size, has_input=False), table)

    trained = members([*own.upper, own.head], tensors, flat, own.dueling)
    priors = members(own.priors, own.prior_tensors(tensors["priors"]), tensors["priors"], False)
    given = empty_shared_input(
        own.flat_size, max(int(each.layers[0, 0]["outputs"]) for each in (trained, priors)), batch_size
    )
    fixed = tensors["priors"].numpy(), np.float32(own.prior_scale), given, bootstrap_weights(own.members, share)
    return FlatEnsemble(trained, priors, *fixed, aligned_zeros(own.members, batch_size), *aligned_zeros(2, batch_size))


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
    transitions: Transitions,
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
        if not load_outcomes(transitions, batch, options.reward_factor[0]):
            return done

        load_vectors(options.affine, transitions, batch, END, given.values)
        find_differences(given)
        for member in range(count):
            _forward_one(ensemble.priors, member, given, ensemble.prior_weights)
            _forward_with_prior(ensemble, member, parameters.online if options.double else parameters.target)
            legal_q(head, outputs, transitions, batch, END, options)
            choose_best(actions, batch)
            if options.double:
                _forward_with_prior(ensemble, member, parameters.target)
            pick_best(actions, outputs, batch)
            fill_targets(head, batch)
            for i in range(size):
                ensemble.targets[member, i], ensemble.priorities[i] = batch.targets[0, i], 0

        load_vectors(options.affine, transitions, batch, START, given.values)
        find_differences(given)
        loss = td_error = q = 0.0
        for member in range(count):
            _forward_one(ensemble.priors, member, given, ensemble.prior_weights)
            _forward_with_prior(ensemble, member, parameters.online)
            for i in range(size):
                share = ensemble.kept[batch.slots[i] % len(ensemble.kept), member] / count
                batch.targets[0, i], batch.weights[i] = ensemble.targets[member, i], ensemble.weights[i] * share
            pick_taken(actions, outputs, transitions, batch)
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
