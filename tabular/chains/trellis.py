"""The loops of a hidden Markov model. `emit` is by symbol and state, and `first` has where each sequence starts.

The quick pair keeps the filtered distribution, and the chance of each symbol given those before it (Rabiner's scaling).
That loses a state whose chance falls out of float64's range, though later symbols might revive it. So `forward` gives
up before that can happen, and the pair in logarithms takes over.
"""

import math

from tabular.jit import subroutine
from tabular.model.tables import Floats, Indices

_RAREST_STATE = 1e-200
_RAREST_SYMBOL = 1e-90
SAFE_FACTOR = 1e-100  # a step that shrinks a chance by less can't take it from above _RAREST_STATE to 0


def forward(
    start: Floats,
    move: Floats,
    emit: Floats,
    symbols: Indices,
    first: Indices,
    exact_zeros: bool,
    belief: Floats,
    scale: Floats,
    ahead: Floats,
) -> bool:
    """belief[t] ∝ (belief[t − 1] · move) × emit[symbol t]. It may have one row, which then gets the last."""
    count, stride = len(start), int(len(belief) > 1)
    for sequence in range(len(first) - 1):
        for t in range(first[sequence], first[sequence + 1]):
            now, seen, total = belief[t * stride], emit[symbols[t]], 0.0
            if t == first[sequence]:
                for j in range(count):
                    ahead[j] = start[j]
            else:
                _mix(belief[(t - 1) * stride], move, ahead)
            for j in range(count):
                if ahead[j] < _RAREST_STATE and (ahead[j] > 0 or not exact_zeros):
                    return False
                now[j] = ahead[j] * seen[j]
                total += now[j]
            if total < _RAREST_SYMBOL:
                return False
            scale[t], inverse = total, 1 / total
            for j in range(count):
                now[j] *= inverse
    return True


def backward(
    back: Floats,
    emit: Floats,
    symbols: Indices,
    first: Indices,
    counting: bool,
    belief: Floats,
    scale: Floats,
    work: Floats,
    pairs: Floats,
) -> None:
    """Smooths `belief` in place. `back` is move transposed, and pairs × move are the expected transitions."""
    count, later, ratio = len(back), work[0], work[1]
    for sequence in range(len(first) - 1):
        for j in range(count):
            later[j] = 1
        for t in range(first[sequence + 1] - 2, first[sequence] - 1, -1):
            now, after, seen, inverse = belief[t], belief[t + 1], emit[symbols[t + 1]], 1 / scale[t + 1]
            for j in range(count):  # an impossible state may explain the rest so well that its ratio would overflow
                ratio[j] = later[j] * seen[j] * inverse if after[j] > 0 else 0.0
            _mix(ratio, back, later)
            if counting:
                for i in range(count):
                    row, share = pairs[i], now[i]
                    for j in range(count):
                        row[j] += share * ratio[j]
            for i in range(count):
                now[i] *= later[i]


def forward_in_logs(
    start: Floats,
    move: Floats,
    emit: Floats,
    symbols: Indices,
    first: Indices,
    belief: Floats,
    scale: Floats,
    ahead: Floats,
) -> int:
    """All are logarithms. Returns the first step that is impossible, or −1."""
    count, stride = len(start), int(len(belief) > 1)
    for sequence in range(len(first) - 1):
        for t in range(first[sequence], first[sequence + 1]):
            now = belief[t * stride]
            for j in range(count):
                ahead[j] = start[j] if t == first[sequence] else _log_dot(belief[(t - 1) * stride], move[:, j])
            scale[t] = _log_dot(ahead, emit[symbols[t]])
            if scale[t] == -math.inf:
                return t
            for j in range(count):
                now[j] = ahead[j] + emit[symbols[t], j] - scale[t]
    return -1


def backward_in_logs(move: Floats, first: Indices, belief: Floats, smooth: Floats, moves: Floats) -> None:
    """Turns the logarithms in `belief` into smoothed chances, and adds up the expected transitions in `moves`."""
    count = len(move)
    for sequence in range(len(first) - 1):
        last = first[sequence + 1] - 1
        for j in range(count):
            belief[last, j] = math.exp(belief[last, j])
        for t in range(last - 1, first[sequence] - 1, -1):
            for i in range(count):
                smooth[i] = 0
            for j in range(count):
                if belief[t + 1, j] > 0:
                    ahead = _log_dot(belief[t], move[:, j])
                    for i in range(count):
                        both = belief[t + 1, j] * math.exp(belief[t, i] + move[i, j] - ahead)
                        smooth[i] += both
                        moves[i, j] += both
            for i in range(count):
                belief[t, i] = smooth[i]


def count_symbols(symbols: Indices, belief: Floats, counts: Floats) -> None:
    for t in range(len(symbols)):
        row, now = counts[symbols[t]], belief[t]
        for j in range(len(row)):
            row[j] += now[j]


def viterbi(start: Floats, move: Floats, emit: Floats, symbols: Indices, best: Floats, path: Indices) -> None:
    """In logarithms. best[t, j] is that of the likeliest way to be in j at t, with the symbols so far."""
    count, last = len(start), len(symbols) - 1
    for j in range(count):
        best[0, j] = start[j] + emit[symbols[0], j]
    for t in range(1, last + 1):
        before, now, seen = best[t - 1], best[t], emit[symbols[t]]
        for j in range(count):
            now[j] = before[0] + move[0, j]
        for i in range(1, count):
            row, so_far = move[i], before[i]
            for j in range(count):
                way = so_far + row[j]
                now[j] = way if way > now[j] else now[j]
        for j in range(count):
            now[j] += seen[j]
    for t in range(last, -1, -1):
        state, top = 0, -math.inf
        for i in range(count):
            way = best[t, i] + (move[i, path[t + 1]] if t < last else 0.0)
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
