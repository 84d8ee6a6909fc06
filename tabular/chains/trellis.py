"""The forward, backward and Viterbi recursions of a hidden Markov model.

`emissions` is indexed by symbol and state, and `first` holds where each sequence starts. The fast forward and backward
passes use Rabiner's scaling: they keep the filtered distribution, and each symbol's probability given the earlier ones.
That loses a state whose probability underflows float64, though later symbols might make it likely again. So `forward`
gives up before that can happen, and the passes in log space take over.
"""

import math

from tabular.arrays.tables import Floats, Indices
from tabular.jit import subroutine

_RAREST_STATE = 1e-200
_RAREST_SYMBOL = 1e-90
SAFE_FACTOR = 1e-100  # a step that shrinks a probability by less can't take it from above _RAREST_STATE to 0


def forward(
    start: Floats,
    transitions: Floats,
    emissions: Floats,
    symbols: Indices,
    first: Indices,
    exact_zeros: bool,
    belief: Floats,
    scale: Floats,
    predicted: Floats,
) -> bool:
    """belief[t] ∝ (belief[t − 1] · transitions) × emissions[symbol t]. With one row, it keeps only the last."""
    count = len(start)
    stride = int(len(belief) > 1)
    for sequence in range(len(first) - 1):
        for t in range(first[sequence], first[sequence + 1]):
            now = belief[t * stride]
            likelihood = emissions[symbols[t]]
            total = 0.0
            if t == first[sequence]:
                for j in range(count):
                    predicted[j] = start[j]
            else:
                _mix(belief[(t - 1) * stride], transitions, predicted)
            for j in range(count):
                if predicted[j] < _RAREST_STATE and (predicted[j] > 0 or not exact_zeros):
                    return False
                now[j] = predicted[j] * likelihood[j]
                total += now[j]
            if total < _RAREST_SYMBOL:
                return False
            scale[t] = total
            inverse = 1 / total
            for j in range(count):
                now[j] *= inverse
    return True


def backward(
    back: Floats,
    emissions: Floats,
    symbols: Indices,
    first: Indices,
    counting: bool,
    belief: Floats,
    scale: Floats,
    work: Floats,
    pairs: Floats,
) -> None:
    """Smooth `belief` in place. `back` is the transposed transitions; pairs × transitions are the expected counts."""
    count = len(back)
    beta = work[0]
    ratio = work[1]
    for sequence in range(len(first) - 1):
        for j in range(count):
            beta[j] = 1
        for t in range(first[sequence + 1] - 2, first[sequence] - 1, -1):
            now = belief[t]
            after = belief[t + 1]
            likelihood = emissions[symbols[t + 1]]
            inverse = 1 / scale[t + 1]
            for j in range(count):  # an impossible state may explain the rest so well that its ratio would overflow
                ratio[j] = beta[j] * likelihood[j] * inverse if after[j] > 0 else 0.0
            _mix(ratio, back, beta)
            if counting:
                for i in range(count):
                    row, share = pairs[i], now[i]
                    for j in range(count):
                        row[j] += share * ratio[j]
            for i in range(count):
                now[i] *= beta[i]


def forward_in_logs(
    start: Floats,
    transitions: Floats,
    emissions: Floats,
    symbols: Indices,
    first: Indices,
    belief: Floats,
    scale: Floats,
    predicted: Floats,
) -> int:
    """Run the forward pass in log space. Return the first step that is impossible, or −1."""
    count = len(start)
    stride = int(len(belief) > 1)
    for sequence in range(len(first) - 1):
        for t in range(first[sequence], first[sequence + 1]):
            now = belief[t * stride]
            for j in range(count):
                predicted[j] = (
                    start[j] if t == first[sequence] else _log_dot(belief[(t - 1) * stride], transitions[:, j])
                )
            scale[t] = _log_dot(predicted, emissions[symbols[t]])
            if scale[t] == -math.inf:
                return t
            for j in range(count):
                now[j] = predicted[j] + emissions[symbols[t], j] - scale[t]
    return -1


def backward_in_logs(transitions: Floats, first: Indices, belief: Floats, smooth: Floats, moves: Floats) -> None:
    """Turns the logarithms in `belief` into smoothed probabilities, and adds up the expected transitions in `moves`."""
    count = len(transitions)
    for sequence in range(len(first) - 1):
        last = first[sequence + 1] - 1
        for j in range(count):
            belief[last, j] = math.exp(belief[last, j])
        for t in range(last - 1, first[sequence] - 1, -1):
            for i in range(count):
                smooth[i] = 0
            for j in range(count):
                if belief[t + 1, j] > 0:
                    predicted = _log_dot(belief[t], transitions[:, j])
                    for i in range(count):
                        both = belief[t + 1, j] * math.exp(belief[t, i] + transitions[i, j] - predicted)
                        smooth[i] += both
                        moves[i, j] += both
            for i in range(count):
                belief[t, i] = smooth[i]


def count_symbols(symbols: Indices, belief: Floats, counts: Floats) -> None:
    for t in range(len(symbols)):
        row, now = counts[symbols[t]], belief[t]
        for j in range(len(row)):
            row[j] += now[j]


def viterbi(
    start: Floats, transitions: Floats, emissions: Floats, symbols: Indices, best: Floats, path: Indices
) -> None:
    """In log space, best[t, j] is the probability of the most likely path to state j at t, with its symbols."""
    count = len(start)
    last = len(symbols) - 1
    for j in range(count):
        best[0, j] = start[j] + emissions[symbols[0], j]
    for t in range(1, last + 1):
        before = best[t - 1]
        now = best[t]
        likelihood = emissions[symbols[t]]
        for j in range(count):
            now[j] = before[0] + transitions[0, j]
        for i in range(1, count):
            row, so_far = transitions[i], before[i]
            for j in range(count):
                way = so_far + row[j]
                now[j] = way if way > now[j] else now[j]
        for j in range(count):
            now[j] += likelihood[j]
    for t in range(last, -1, -1):
        state, top = 0, -math.inf
        for i in range(count):
            way = best[t, i] + (transitions[i, path[t + 1]] if t < last else 0.0)
            if way > top:
                state, top = i, way
        path[t] = state


@subroutine
def _mix(weights: Floats, rows: Floats, out: Floats) -> None:
    """out = weights · rows, in the order that vectorizes."""
    for j in range(len(out)):
        out[j] = weights[0] * rows[0, j]
    for i in range(1, len(weights)):
        row, weight = rows[i], weights[i]
        for j in range(len(out)):
            out[j] += weight * row[j]


@subroutine
def _log_dot(left: Floats, right: Floats) -> float:
    top, total = -math.inf, 0.0
    for i in range(len(left)):
        top = max(top, left[i] + right[i])
    if top == -math.inf:
        return top
    for i in range(len(left)):
        total += math.exp(left[i] + right[i] - top)
    return top + math.log(total)
