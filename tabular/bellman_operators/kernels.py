"""The compiled loops that back up values."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tabular.arrays.tables import Floats, Indices
from tabular.jit import kernel, subroutine
from tabular.model.dynamics import Arrays, Incoming
from tabular.numba_internals import prefetch

BLOCK = 32  # neighbouring states, which `relax` backs up or passes over together
_LOOKAHEAD = 16  # states


class BestActions(NamedTuple):
    """The best action of each state so far, with its reward and the range of its outcomes."""

    policy: Indices
    safe_until: Floats  # the drift at which another action could draw level
    reward: Floats
    first: NDArray[np.uint32]  # of its outcomes
    last: NDArray[np.uint32]  # one past them


@subroutine
def _pair_value(model: Arrays, pair: int, values: Floats) -> float:
    """Q(s, a) = r(s, a) + γ Σ p(s′|s, a) V(s′)."""
    total = 0.0
    for outcome in range(model.first_outcome[pair], model.first_outcome[pair + 1]):
        total += model.weight[outcome] * values[model.next_state[outcome]]
    return float(model.reward[pair] + model.gamma * total)


@subroutine
def _best_pair(model: Arrays, state: int, values: Floats) -> tuple[float, int]:
    """Return max Q(s, ·), and the first pair that attains it."""
    best, chosen = -np.inf, model.first_pair[state]
    for pair in range(model.first_pair[state], model.first_pair[state + 1]):
        value = _pair_value(model, pair, values)
        if value > best:
            best, chosen = value, pair
    return best, chosen


@subroutine
def _pair_of(model: Arrays, state: int, action: int) -> int:
    """Return the pair of that action, or another pair if it is illegal. It is O(1) if every action is legal."""
    first = int(model.first_pair[state])
    pair = min(first + max(int(action), 0), int(model.first_pair[state + 1]) - 1)
    while pair > first and model.action[pair] > action:
        pair -= 1
    return pair


@kernel
def back_up(model: Arrays, states: Indices, values: Floats, out: Floats, policy: Indices) -> None:
    """V(s) ← max Q(s, ·) and π(s) ← argmax Q(s, ·), in the order of `states`. `out` may be `values`."""
    for state in states:
        out[state], pair = _best_pair(model, state, values)
        policy[state] = model.action[pair]


@kernel
def follow(model: Arrays, states: Indices, values: Floats, out: Floats, policy: Indices) -> None:
    """V(s) ← Q(s, π(s)), or NaN if that action is illegal, in the order of `states`. `out` may be `values`."""
    for state in states:
        pair = _pair_of(model, state, policy[state])
        legal = model.action[pair] == policy[state] or model.action[pair] < 0
        out[state] = _pair_value(model, pair, values) if legal else np.nan


@subroutine
def _set_priority(tree: Floats, state: int, priority: float) -> None:
    node = len(tree) // 2 + int(state)
    tree[node] = priority
    while node > 1 and tree[node // 2] != max(tree[node], tree[node ^ 1]):
        tree[node // 2] = max(tree[node], tree[node ^ 1])
        node //= 2


@kernel
def back_up_by_priority(model: Arrays, incoming: Incoming, values: Floats, tree: Floats, backups: int) -> None:
    """Back up the state of highest priority, and raise that of each state that can lead to it.

    The second half of `tree` holds the priorities, which bound the Bellman errors. This fills in the first half, where
    each node is the larger of its two children.
    """
    leaves = len(tree) // 2
    for node in range(leaves - 1, 0, -1):
        tree[node] = max(tree[2 * node], tree[2 * node + 1])
    for _ in range(backups):
        if tree[1] == 0:
            return
        node = 1
        while node < leaves:
            node = 2 * node + int(tree[2 * node + 1] > tree[2 * node])
        state = node - leaves
        value = _best_pair(model, state, values)[0]
        change = abs(value - values[state])
        values[state] = value
        _set_priority(tree, state, 0.0)
        for entry in range(incoming.first[state], incoming.first[state + 1]):
            before = incoming.state_of[incoming.pair[entry]]
            _set_priority(tree, before, tree[leaves + int(before)] + model.gamma * incoming.weight[entry] * change)


@subroutine
def _tighten(model: Arrays, state: int, lower: Floats, upper: Floats) -> int:
    """Back up both bounds of a state, and return the pair that is greedy for the upper bound."""
    optimistic, pair = _best_pair(model, state, upper)
    upper[state] = min(upper[state], optimistic)
    lower[state] = max(lower[state], _best_pair(model, state, lower)[0])
    return pair


@subroutine
def _sample_successor(model: Arrays, pair: int, lower: Floats, upper: Floats, least: float, draw: float) -> int:
    """Sample a successor by probability times its bounds' gap, or return −1 if the mean gap is at most `least`."""
    total, state = 0.0, -1
    for outcome in range(model.first_outcome[pair], model.first_outcome[pair + 1]):
        total += model.weight[outcome] * (upper[model.next_state[outcome]] - lower[model.next_state[outcome]])
    left = draw * total if total > least else -1.0
    for outcome in range(model.first_outcome[pair], model.first_outcome[pair + 1]):
        if left >= 0:
            state = int(model.next_state[outcome])
            left -= model.weight[outcome] * (upper[state] - lower[state])
    return state


@kernel
def run_trials(model: Arrays, starts: Indices, lower: Floats, upper: Floats, draws: Floats, path: Indices) -> None:
    """Run RTDP trials from `starts` in turn until `draws` are used up, with backups on the way out and back."""
    used = 0
    for trial in range(len(draws)):
        state = int(starts[trial % len(starts)])
        least = (upper[state] - lower[state]) / 10
        depth = 0
        while state >= 0 and used < len(draws) and least < np.inf:
            path[depth] = state
            pair = _tighten(model, state, lower, upper)
            least = least / model.gamma if model.gamma > 1e-9 else np.inf  # a later gap counts for less at the start
            state = _sample_successor(model, pair, lower, upper, least, draws[used])
            depth = depth + 1
            used = used + 1
        for step in range(depth - 1, -1, -1):
            _tighten(model, path[step], lower, upper)


@kernel
def back_up_with_elimination(
    model: Arrays,
    first: int,
    last: int,
    values: Floats,
    out: Floats,
    best_actions: BestActions,
    drift: float,
    flat: bool,
) -> None:
    """Back up the states from `first` to `last` synchronously, with action elimination.

    `drift` bounds how far any Q-value has gained on another, in all sweeps so far (Hastings, 1976). If `flat`, all
    states have the same value, as at the start, and no outcome needs to be read.
    """
    for state in range(first, last):
        soon = min(state + _LOOKAHEAD, last - 1)  # the processor can't guess which outcomes come next
        since, until = best_actions.first[soon], best_actions.last[soon]
        if best_actions.safe_until[soon] <= drift and not flat:
            since = model.first_outcome[model.first_pair[soon]]
            until = model.first_outcome[model.first_pair[soon + 1]]
        prefetch(model.weight, since, until)
        prefetch(model.next_state, since, until)
        if best_actions.safe_until[state] > drift:
            total = 0.0
            for outcome in range(best_actions.first[state], best_actions.last[state]):
                total += model.weight[outcome] * values[model.next_state[outcome]]
            out[state] = best_actions.reward[state] + model.gamma * total
            continue
        best, second, chosen = -np.inf, -np.inf, model.first_pair[state]
        for pair in range(model.first_pair[state], model.first_pair[state + 1]):
            value = model.reward[pair] + model.gamma * values[0] if flat else _pair_value(model, pair, values)
            second = max(second, min(value, best))
            if value > best:
                best, chosen = value, pair
        out[state] = best
        best_actions.safe_until[state] = drift + best - second
        best_actions.policy[state], best_actions.reward[state] = model.action[chosen], model.reward[chosen]
        best_actions.first[state] = model.first_outcome[chosen]
        best_actions.last[state] = model.first_outcome[chosen + 1]


@kernel
def list_sources(model: Arrays, sources: Indices, listed_for: Indices) -> None:
    """List the blocks that each block's backups read, padded with −1. A list that is too long starts with −2."""
    for block in range(len(sources)):
        first = block * BLOCK
        last = min((block + 1) * BLOCK, len(model.first_pair) - 1)
        count = 0
        for outcome in range(model.first_outcome[model.first_pair[first]], model.first_outcome[model.first_pair[last]]):
            source = model.next_state[outcome] // BLOCK
            if listed_for[source] != block:
                if count == sources.shape[1]:
                    sources[block, 0] = -2
                    break
                listed_for[source] = block
                sources[block, count] = source
                count = count + 1


@subroutine
def _best_without_self_loops(model: Arrays, state: np.uint32, values: Floats) -> float:
    """Return max Q(s, ·) with self-transitions solved for: (r + γ Σ′ p V) / (1 − γ p(s|s))."""
    best = -np.inf
    for pair in range(model.first_pair[state], model.first_pair[state + 1]):
        total, stay = 0.0, 0.0
        for outcome in range(model.first_outcome[pair], model.first_outcome[pair + 1]):
            if model.next_state[outcome] == state:
                stay += model.weight[outcome]
            else:
                total += model.weight[outcome] * values[model.next_state[outcome]]
        value = model.reward[pair] + model.gamma * total
        if stay > 0:
            leave = 1 - model.gamma * stay
            value = value / leave if leave > 1e-4 else value + model.gamma * stay * values[state]
        best = max(best, value)
    return best


@kernel
def gauss_seidel_sweep(
    model: Arrays,
    blocks: Indices,
    values: Floats,
    sources: Indices,
    moved_at: Indices,
    sweep: int,
    least: float,
    backward: bool,
) -> float:
    """Back up `blocks` in place, and return the sum of their largest changes.

    A block is skipped unless one of its `sources` has changed by more than `least` in this sweep or the last.
    """
    gained = 0.0
    for count in range(len(blocks)):
        block = blocks[-1 - count if backward else count]
        stale = sources[block, 0] == -2
        for source in sources[block]:
            stale |= source >= 0 and moved_at[source] >= sweep - 1
        if stale:
            first = block * BLOCK
            last = min((block + 1) * BLOCK, len(values)) - 1
            gain = 0.0
            for step in range(last + 1 - first):
                state = np.uint32(last - step if backward else first + step)
                value = _best_without_self_loops(model, state, values)
                gain = max(gain, abs(value - values[state]))
                values[state] = value
            if gain > least:
                moved_at[block] = sweep
                gained = gained + gain
    return gained
