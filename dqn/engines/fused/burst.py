"""A burst of updates: sample, target, loss, backward, clip, descend, move the target, reprioritize."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.engines.fused import optimizers
from dqn.engines.fused.blas import Array, matvec
from dqn.engines.fused.choosing import Factors, Whole, choose_best, pick_best, pick_taken, pick_taken_backward
from dqn.engines.fused.heads.choice import FlatHead
from dqn.engines.fused.heads.interface import Samples, differentiate, expected_return, fill_targets
from dqn.engines.fused.imitation import Imitation, imitate, keep_to_likely
from dqn.engines.fused.loading import has_frames, load_images, load_outcomes, load_vectors, mask_illegal
from dqn.engines.fused.munchausen import Soft, add_bonus, soften
from dqn.engines.fused.network import FlatNetwork, backward, by_action, forward
from dqn.jit import inlined, kernel, subroutine
from dqn.replay.frames import Planes
from dqn.replay.n_step import END, START, Transitions
from dqn.replay.sampler import Sampler, draw, reprioritize


class Options(NamedTuple):
    bootstrap: bool  # false where the stored rewards are whole targets
    features: int  # of an observation's vector
    mask_size: int
    frames_column: int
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
def legal_q(
    head: FlatHead, outputs: Array, transitions: Transitions, batch: Samples, which: int, options: Options
) -> None:
    for action in range(len(outputs)):
        expected_return(head, outputs[action], batch.q[action])
    if options.mask_size:
        mask_illegal(transitions, batch, which, options.features)


@inlined
def _load(
    net: FlatNetwork, planes: Planes | None, transitions: Transitions, batch: Samples, which: int, options: Options
) -> None:
    load_vectors(options.affine, transitions, batch, which, net.values[: options.features])
    load_images(net.tower, planes, transitions, batch, which)  # type: ignore[arg-type]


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


@subroutine
def conclude_update(
    parameters: Parameters,
    options: Options,
    batch: Samples,
    sampler: Sampler,
    added: int,
    sums: tuple[float, float, float],
    lr: float,
    step: int,
    totals: NDArray[np.float64],
) -> bool:
    """Descend, reprioritize and count the batch's `sums` of loss, |δ| and Q, unless loss or gradient isn't finite."""
    gradient, size = parameters.gradient, len(batch.slots)
    matvec(gradient.reshape((1, len(gradient))), gradient, batch.targets[0])
    norm = np.sqrt(np.float64(batch.targets[0, 0]))
    if not (np.isfinite(np.float32(sums[0] / size)) and np.isfinite(norm)):
        return False
    _descend(parameters, options, norm, lr, step)
    reprioritize(sampler, added, batch.slots, batch.priorities)
    for index, statistic in enumerate((sums[0] / size, sums[1] / size, sums[2] / size, norm)):
        totals[index] += statistic
    return True


@kernel
def burst(
    net: FlatNetwork,
    head: FlatHead,
    actions: Whole | Factors,
    soft: Soft | None,
    imitation: Imitation | None,
    parameters: Parameters,
    options: Options,
    batch: Samples,
    planes: Planes | None,
    transitions: Transitions,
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
        has_actions = load_outcomes(transitions, batch, options.reward_factor[0])
        if not (has_actions and has_frames(planes, transitions, batch, options.frames_column)):
            return done

        if options.bootstrap:  # the online network picks the next action if `double`, and the target network values it
            _load(net, planes, transitions, batch, END, options)
            forward(net, online if options.double else target)
            legal_q(head, outputs, transitions, batch, END, options)
            keep_to_likely(imitation, outputs, batch.q)
            choose_best(actions, batch)
            if options.double:
                forward(net, target)
            pick_best(actions, outputs, batch)
            soften(soft, batch)
            fill_targets(head, batch)
        else:
            for i in range(size):
                batch.targets[0, i] = batch.rewards[i]

        _load(net, planes, transitions, batch, START, options)
        if soft is not None:
            forward(net, target)
            legal_q(head, outputs, transitions, batch, START, options)
            add_bonus(soft, batch)
        forward(net, online)
        pick_taken(actions, outputs, transitions, batch)
        loss, td_error, q = differentiate(head, batch)
        pick_taken_backward(actions, batch, by_action(net, net.grads))
        if imitation is not None:
            legal_q(head, outputs, transitions, batch, START, options)
            extra, unweighted = imitate(imitation, outputs, batch, by_action(net, net.grads))
            loss, td_error = (extra, unweighted) if imitation.alone else (loss + extra, td_error)
        backward(net, online, gradient)

        if not conclude_update(
            parameters, options, batch, sampler, added, (loss, td_error, q), lr, updates + done + 1, totals
        ):
            return done
    return len(draws)
