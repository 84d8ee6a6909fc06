"""What the rules for logs add to Q-learning: each has a cross-entropy between a softmax and the logged action."""

import math
from typing import NamedTuple

import numpy as np

from dqn.engines.fused.blas import Array
from dqn.engines.fused.heads.interface import Samples
from dqn.jit import subroutine
from dqn.rules import BCQ, CQL, BehaviourCloning


class Imitation(NamedTuple):
    """The loss gains `weight` · τ · cross-entropy of softmax(logits / τ), and the logits are the outputs at `atom`."""

    weight: float
    tau: float = 1.0
    atom: int = 0
    least_log_ratio: float = -math.inf  # of a next action's probability to the highest one
    alone: bool = False  # there is no TD loss


def imitation_of(rule: object) -> Imitation | None:
    if isinstance(rule, CQL):
        return Imitation(float(rule.alpha), float(rule.tau))
    if isinstance(rule, BCQ):
        return Imitation(1.0, atom=1, least_log_ratio=math.log(rule.threshold) if rule.threshold else -math.inf)
    return Imitation(1.0, alone=True) if isinstance(rule, BehaviourCloning) else None


@subroutine
def keep_to_likely(imitation: Imitation | None, outputs: Array, q: Array) -> None:
    """Give the value −∞, which illegal actions have already, to those that the logging policy seldom takes."""
    if imitation is not None and imitation.atom:
        for i in range(q.shape[1]):
            highest = np.float32(-np.inf)
            for action in range(len(q)):
                if q[action, i] != -np.inf:
                    highest = max(highest, outputs[action, imitation.atom, i])
            for action in range(len(q)):
                if outputs[action, imitation.atom, i] - highest < imitation.least_log_ratio:
                    q[action, i] = -np.inf


@subroutine
def imitate(imitation: Imitation, outputs: Array, batch: Samples, grads: Array) -> tuple[float, float]:
    """Add the cross-entropy's gradient to `grads`, and return its weighted and plain sums. `batch.q` is masked."""
    logits, atom, size, weighted, plain = batch.q, imitation.atom, len(batch.slots), 0.0, 0.0
    for i in range(size):
        if atom:
            for action in range(len(logits)):
                logits[action, i] = outputs[action, atom, i]
        taken = batch.actions[0, i]
        logits[taken, i] = chosen = outputs[taken, atom, i]  # it counts even if its mask denies it
        highest, mass = chosen, np.float32(0)
        for action in range(len(logits)):
            highest = max(highest, logits[action, i])
        for action in range(len(logits)):
            logits[action, i] = np.exp((logits[action, i] - highest) / np.float32(imitation.tau))
            mass += logits[action, i]
        loss, scale = highest - chosen + imitation.tau * np.log(mass), imitation.weight * batch.weights[i]
        for action in range(len(logits)):
            of_td = 0.0 if atom or imitation.alone else grads[action, atom, i]
            grads[action, atom, i] = of_td + scale * (logits[action, i] / mass - (action == taken)) / size
        if imitation.alone:
            batch.priorities[i] = loss
        weighted, plain = weighted + scale * loss, plain + loss
    return weighted, plain
