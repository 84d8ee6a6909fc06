"""A burst of updates: sample, target, loss, backward, clip, descend, move the target, reprioritize."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.engines.fused import optimizers
from dqn.engines.fused.blas import Array, matvec
from dqn.engines.fused.heads.choice import FlatHead
from dqn.engines.fused.heads.interface import Samples, differentiate, expected_return, fill_targets
from dqn.engines.fused.imitation import Imitation, imitate, keep_to_likely
from dqn.engines.fused.loading import END, START, has_frames, load_images, load_outcomes, load_vectors, mask_illegal
from dqn.engines.fused.munchausen import Soft, add_bonus, soften
from dqn.engines.fused.network import FlatNetwork, backward, by_action, forward
from dqn.jit import inlined, kernel, subroutine
from dqn.replay.frames import Planes
from dqn.replay.sampler import Sampler, draw, reprioritize
from dqn.replay.storage import Storage


class Options(NamedTuple):
    bootstrap: bool  # false where the stored rewards are whole targets
    features: int  # of an observation's vector
    mask_size: int
    affine: Array | None  # for `load_vectors`
    reward_factor: Array
    double: bool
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


@subroutine
def _argmax(q: Array, choices: NDArray[np.int64]) -> None:
    """As in torch, the first of equals wins and so does a NaN."""
    for i in range(len(choices)):
        best = 0
        for action in range(1, len(q)):
            best = action if (q[action, i] > q[best, i]) | np.isnan(q[action, i]) else best
        choices[i] = best


@subroutine
def _pick(outputs: Array, actions: NDArray[np.int64], estimate: Array) -> None:
    for atom in range(len(estimate)):
        for i in range(len(actions)):
            estimate[atom, i] = outputs[np.uintp(actions[i]), atom, i]


@subroutine
def _pick_backward(grad: Array, actions: NDArray[np.int64], grads: Array) -> None:
    for action in range(len(grads)):
        for atom in range(len(grad)):
            for i in range(len(actions)):
                grads[action, atom, i] = grad[atom, i] if actions[i] == action else np.float32(0)


@subroutine
def _legal_q(head: FlatHead, outputs: Array, storage: Storage, batch: Samples, which: int, options: Options) -> None:
    for action in range(len(outputs)):
        expected_return(head, outputs[action], batch.q[action])
    if options.mask_size:
        mask_illegal(storage, batch, which, options.features)


@inlined
def _load(
    net: FlatNetwork, planes: Planes | None, storage: Storage, batch: Samples, which: int, options: Options
) -> None:
    load_vectors(options.affine, storage, batch, which, net.values[: options.features])
    load_images(net.tower, planes, storage, batch, which)  # type: ignore[arg-type]


@subroutine
def _descend(parameters: Parameters, options: Options, norm: float, lr: float, step: int) -> None:
    online, target, gradient, first_moment, second_moment = parameters
    scale = optimizers.clip_scale(norm, options.max_grad_norm)
    if options.adam:
        optimizers.adam(online, gradient, first_moment, second_moment, scale, lr, options.adam_epsilon, step)
    else:
        optimizers.sgd(online, gradient, scale, lr)
    if options.target_every and step % options.target_every == 0:
        optimizers.move_target(target, online, options.tau)


@kernel
def burst(
    net: FlatNetwork,
    head: FlatHead,
    soft: Soft | None,
    imitation: Imitation | None,
    parameters: Parameters,
    options: Options,
    batch: Samples,
    planes: Planes | None,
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
    online, target, gradient = parameters.online, parameters.target, parameters.gradient
    outputs, size = by_action(net, net.values), len(batch.slots)
    for done in range(len(draws)):
        draw(sampler, added, draws[done], beta, batch.slots, batch.weights)
        has_actions = load_outcomes(storage, batch, options.reward_factor[0])
        if not (has_actions and has_frames(planes, storage, batch, options.features + options.mask_size)):
            return done

        if options.bootstrap:  # the online network picks the next action if `double`, and the target network values it
            _load(net, planes, storage, batch, END, options)
            forward(net, online if options.double else target)
            _legal_q(head, outputs, storage, batch, END, options)
            keep_to_likely(imitation, outputs, batch.q)
            _argmax(batch.q, batch.choices)
            if options.double:
                forward(net, target)
            _pick(outputs, batch.choices, batch.estimate)
            soften(soft, batch)
            fill_targets(head, batch)
        else:
            for i in range(size):
                batch.targets[0, i] = batch.rewards[i]

        _load(net, planes, storage, batch, START, options)
        if soft is not None:
            forward(net, target)
            _legal_q(head, outputs, storage, batch, START, options)
            add_bonus(soft, batch)
        forward(net, online)
        _pick(outputs, batch.actions, batch.estimate)
        loss, td_error, q = differentiate(head, batch)
        _pick_backward(batch.estimate, batch.actions, by_action(net, net.grads))
        if imitation is not None:
            _legal_q(head, outputs, storage, batch, START, options)
            extra = imitate(imitation, outputs, batch, by_action(net, net.grads))
            loss, td_error = (extra, extra) if imitation.alone else (loss + extra, td_error)
        backward(net, online, gradient)

        matvec(gradient.reshape((1, len(gradient))), gradient, net.scratch[0])
        norm = np.sqrt(np.float64(net.scratch[0, 0]))
        if not (np.isfinite(np.float32(loss / size)) and np.isfinite(norm)):
            return done
        _descend(parameters, options, norm, lr, updates + done + 1)
        reprioritize(sampler, added, batch.slots, batch.priorities)
        for index, statistic in enumerate((loss / size, td_error / size, q / size, norm)):
            totals[index] += statistic
    return len(draws)
