"""A burst of updates: sample, target, loss, backward, clip, descend, move the target, reprioritize."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.engines.fused import optimizers
from dqn.engines.fused.blas import Array, matvec
from dqn.engines.fused.network import FlatMLP, backward, forward, q_grads, q_values
from dqn.jit import inlined, kernel, subroutine
from dqn.replay.sampler import Sampler, draw, reprioritize
from dqn.replay.storage import Storage
from dqn.spaces.normalizer import LIMIT, SCALE, SHIFT

_START, _END = 0, 1  # of a transition


class Options(NamedTuple):
    bootstrap: bool  # false where the stored rewards are whole targets
    affine: Array  # a `Normalizer`'s, or of no features
    reward_factor: Array
    double: bool
    huber: bool
    adam: bool
    adam_epsilon: float
    max_grad_norm: float
    target_every: int  # 0 with no target network
    tau: np.float32


class Parameters(NamedTuple):
    online: Array
    target: Array
    gradient: Array
    first_moment: Array
    second_moment: Array


class Samples(NamedTuple):
    """The workspace for one batch."""

    slots: NDArray[np.int64]
    weights: Array
    choices: NDArray[np.int64]
    targets: Array
    errors: Array


@subroutine
def _load(net: FlatMLP, storage: Storage, slots: NDArray[np.int64], which: int, affine: Array) -> None:
    for i in range(len(slots)):
        observation = storage.observations[slots[i], which]
        for feature in range(net.layers[0].inputs):
            net.values[feature, i] = observation[feature]
    for feature in range(affine.shape[1]):
        row = net.values[feature]
        shift, scale, limit = affine[SHIFT, feature], affine[SCALE, feature], affine[LIMIT, feature]
        for i in range(len(row)):
            row[i] = min(max((row[i] - shift) * scale, -limit), limit)


@subroutine
def _mask_illegal(q: Array, storage: Storage, slots: NDArray[np.int64], features: int) -> None:
    """An illegal next action gets the value −∞. The mask follows the features in a stored row, if there is one."""
    for action in range(storage.observations.shape[2] - features):
        for i in range(len(slots)):
            if storage.observations[slots[i], _END, features + action] == 0:
                q[action, i] = -np.inf


@subroutine
def _argmax(q: Array, choices: NDArray[np.int64]) -> None:
    """As in torch, the first of equals wins and so does a NaN."""
    for i in range(len(choices)):
        best = 0
        for action in range(1, len(q)):
            best = action if (q[action, i] > q[best, i]) | np.isnan(q[action, i]) else best
        choices[i] = best


@subroutine
def _actions_in_range(storage: Storage, slots: NDArray[np.int64], actions: int) -> bool:
    """A buffer that the user fills may hold any number, and kernels don't check their indices."""
    in_range = True
    for i in range(len(slots)):
        in_range &= 0 <= storage.outcomes[slots[i]].action < actions
    return in_range


@inlined
def _td_targets(net: FlatMLP, parameters: Parameters, storage: Storage, batch: Samples, options: Options) -> None:
    """y = r + discount · Q′(s′, a′), where the online network picks a′ if `double`, and else Q′ does."""
    q = q_values(net)
    if options.bootstrap:
        _load(net, storage, batch.slots, _END, options.affine)
        forward(net, parameters.online if options.double else parameters.target)
        _mask_illegal(q, storage, batch.slots, net.layers[0].inputs)
        _argmax(q, batch.choices)
        if options.double:
            forward(net, parameters.target)
    for i in range(len(batch.slots)):
        outcome = storage.outcomes[batch.slots[i]]
        reward = outcome.reward * options.reward_factor[0]
        batch.targets[i] = reward + outcome.discount * q[batch.choices[i], i] if options.bootstrap else reward


@subroutine
def _loss(q: Array, grads: Array, storage: Storage, batch: Samples, huber: bool) -> tuple[float, float, float]:
    """Fill the TD errors and ∂loss/∂Q. Returns the means of the weighted loss, of |δ| and of Q(s, a)."""
    size = len(batch.slots)
    for action in range(len(grads)):
        for i in range(size):
            grads[action, i] = 0
    loss = error_sum = q_sum = 0.0
    for i in range(size):
        action = storage.outcomes[batch.slots[i]].action
        batch.errors[i] = batch.targets[i] - q[action, i]
        error = np.float64(batch.errors[i])
        derivative = min(max(error, -1.0), 1.0) if huber else 2 * error  # ∂loss/∂δ
        loss += batch.weights[i] * (derivative * (error - derivative / 2) if huber else error * error)
        grads[action, i] = -batch.weights[i] * derivative / size
        error_sum += abs(error)
        q_sum += q[action, i]
    return loss / size, error_sum / size, q_sum / size


@kernel
def burst(
    net: FlatMLP,
    parameters: Parameters,
    options: Options,
    batch: Samples,
    storage: Storage,
    sampler: Sampler,
    added: int,
    draws: NDArray[np.float64],
    updates: int,
    lr: float,
    beta: float,
    totals: NDArray[np.float64],
) -> int:
    """Make one update for each row of `draws`, after `updates` earlier ones. Returns how many succeeded."""
    online, target, gradient, first_moment, second_moment = parameters
    for done in range(len(draws)):
        draw(sampler, added, draws[done], beta, batch.slots, batch.weights)
        if not _actions_in_range(storage, batch.slots, net.actions):
            return done
        _td_targets(net, parameters, storage, batch, options)
        _load(net, storage, batch.slots, _START, options.affine)
        forward(net, online)
        loss, td_error, q_mean = _loss(q_values(net), q_grads(net), storage, batch, options.huber)
        backward(net, online, gradient)

        matvec(gradient.reshape((1, len(gradient))), gradient, net.scratch[0])
        norm = np.sqrt(np.float64(net.scratch[0, 0]))
        if not (np.isfinite(np.float32(loss)) and np.isfinite(norm)):
            return done
        step, scale = updates + done + 1, optimizers.clip_scale(norm, options.max_grad_norm)
        if options.adam:
            optimizers.adam(online, gradient, first_moment, second_moment, scale, lr, options.adam_epsilon, step)
        else:
            optimizers.sgd(online, gradient, scale, lr)
        if options.target_every and step % options.target_every == 0:
            optimizers.move_target(target, online, options.tau)
        reprioritize(sampler, added, batch.slots, batch.errors)
        for index, statistic in enumerate((loss, td_error, q_mean, norm)):
            totals[index] += statistic
    return len(draws)
