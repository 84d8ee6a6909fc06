"""A burst of updates: sample, target, loss, backward, clip, descend, move the target, reprioritize."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.engines.fused import optimizers
from dqn.engines.fused.blas import Array, matvec
from dqn.engines.fused.choosing import choose_best, pick, pick_backward
from dqn.engines.fused.ensemble import FlatEnsemble, begin_member, compute_prior, end_member, forward_member
from dqn.engines.fused.heads.choice import FlatHead
from dqn.engines.fused.heads.interface import Samples, differentiate, expected_return, fill_targets
from dqn.engines.fused.imitation import Imitation, imitate, keep_to_likely
from dqn.engines.fused.loading import has_frames, load_images, load_outcomes, load_vectors, mask_illegal
from dqn.engines.fused.margin import add_margin
from dqn.engines.fused.munchausen import Soft, add_bonus, soften
from dqn.engines.fused.network import FlatNetwork, backward, by_action
from dqn.engines.interface import Margin
from dqn.jit import inlined, kernel, subroutine
from dqn.replay.frames import Planes
from dqn.replay.n_step import END, START, Transitions
from dqn.replay.sampler import Sampler, draw, reprioritize


class Options(NamedTuple):
    bootstrap: bool  # false where the stored rewards are whole targets
    members: int
    features: int  # of an observation's vector
    mask_size: int
    frames_column: int
    affine: Array | None  # for `load_vectors`
    entries: NDArray[np.int32] | None  # the store's field, if actions are factored
    reward_factor: Array
    gain: Array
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
def _legal_q(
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
def descend(parameters: Parameters, options: Options, norm: float, lr: float, step: int) -> None:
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
    ensemble: FlatEnsemble | None,
    head: FlatHead,
    soft: Soft,
    imitation: Imitation | None,
    margin: Margin,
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
        has_actions = load_outcomes(transitions, options.entries, batch, options.reward_factor[0], options.gain[0])
        if not (has_actions and has_frames(planes, transitions, batch, options.frames_column)):
            return done

        loss = td_error = q = 0.0
        for member in range(options.members):
            begin_member(ensemble, member, net, transitions, batch)
            if options.bootstrap:  # the online network picks the next action if `double`, and the target one values it
                _load(net, planes, transitions, batch, END, options)
                compute_prior(ensemble, END)
                forward_member(ensemble, END, net, online if options.double else target)
                _legal_q(head, outputs, transitions, batch, END, options)
                keep_to_likely(imitation, outputs, batch.q)
                choose_best(batch)
                if options.double:
                    forward_member(ensemble, END, net, target)
                pick(outputs, batch.choices, batch.estimate)
                soften(soft, batch)
                fill_targets(head, batch)
            else:
                for i in range(size):
                    batch.targets[0, i] = batch.rewards[i]

            _load(net, planes, transitions, batch, START, options)
            compute_prior(ensemble, START)
            if soft.tau:
                forward_member(ensemble, START, net, target)
                _legal_q(head, outputs, transitions, batch, START, options)
                add_bonus(soft, batch)
            forward_member(ensemble, START, net, online)
            pick(outputs, batch.actions, batch.estimate)
            own_loss, own_error, own_q = differentiate(head, batch)
            pick_backward(batch, by_action(net, net.grads))
            if imitation is not None:
                _legal_q(head, outputs, transitions, batch, START, options)
                extra, unweighted = imitate(imitation, outputs, batch, by_action(net, net.grads))
                own_loss, own_error = (extra, unweighted) if imitation.alone else (own_loss + extra, own_error)
            if margin.sizes[0]:
                _legal_q(head, outputs, transitions, batch, START, options)
                own_loss += add_margin(margin, head, outputs, transitions, batch, by_action(net, net.grads))
            backward(net, online, gradient)
            end_member(ensemble, net, gradient, batch)
            loss, td_error, q = loss + own_loss, td_error + own_error / options.members, q + own_q / options.members

        matvec(gradient.reshape((1, len(gradient))), gradient, batch.targets[0])
        norm = np.sqrt(np.float64(batch.targets[0, 0]))
        if not (np.isfinite(np.float32(loss / size)) and np.isfinite(norm)):
            return done
        descend(parameters, options, norm, lr, updates + done + 1)
        reprioritize(sampler, added, batch.slots, batch.priorities)
        for index, statistic in enumerate((loss / size, td_error / size, q / size, norm)):
            totals[index] += statistic
    return len(draws)
