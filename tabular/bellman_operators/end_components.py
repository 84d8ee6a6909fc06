"""End components, which decide whether values are finite without discounting.

An end component is a set of state–action pairs that can be taken forever, in which each state reaches every other. A
policy "rests" if it stays in an end component with zero reward, which has the value 0. With γ = 1, V* is the best value
among the proper policies: those that end the episode or rest.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tabular.arrays.tables import Flags, Floats, Indices, offsets
from tabular.jit import kernel
from tabular.model.dynamics import Arrays, Dynamics, Incoming


@kernel
def _peel(model: Arrays, incoming: Incoming, inside: Flags, left: Indices, queue: Indices, length: int) -> None:
    """Remove each pair that can lead to a state with no pair `left` inside. `queue` starts with such states."""
    head = 0
    while head < length:
        for entry in range(incoming.first[queue[head]], incoming.first[queue[head] + 1]):
            pair = incoming.pair[entry]
            if inside[pair]:
                state, inside[pair] = incoming.state_of[pair], False
                left[state] -= 1
                if left[state] == 0:
                    queue[length] = state
                    length = length + 1
        head += 1


@kernel
def _settle(
    model: Arrays, incoming: Incoming, allowed: Flags, policy: Indices, settled: Flags, seen: Flags, queue: Indices
) -> None:
    """Search backward from the states that are `seen` and not yet `settled`, over `allowed` pairs.

    Each state takes the pair that is likeliest to end or to reach a state settled before it.
    """
    head, length = 0, 0
    for state in range(len(seen)):
        if seen[state] and not settled[state]:
            queue[length] = state
            length = length + 1
    while head < length:
        state = int(queue[head])
        best = 0.0
        for pair in range(model.first_pair[state], model.first_pair[state + 1]):
            onward, total = 0.0, 0.0
            for outcome in range(model.first_outcome[pair], model.first_outcome[pair + 1]):
                total += model.weight[outcome]
                onward += model.weight[outcome] if settled[model.next_state[outcome]] else 0.0
            onward += max(1 - total, 1e-300) if model.ends[pair] else 0.0
            if allowed[pair] and onward > best:
                best, policy[state] = onward, model.action[pair]
        settled[state] = True
        head = head + 1
        for entry in range(incoming.first[state], incoming.first[state + 1]):
            before = incoming.state_of[incoming.pair[entry]]
            if allowed[incoming.pair[entry]] and not seen[before]:
                seen[before] = True
                queue[length] = before
                length = length + 1


def end_components(model: Dynamics, allowed: Flags) -> tuple[Flags, Indices]:
    """Mark the `allowed` pairs that lie in a maximal end component of such pairs, and label each state's."""
    incoming = model.incoming
    inside = allowed & ~model.ends
    size = model.n_states
    target = np.repeat(np.arange(size, dtype=np.int32), np.diff(incoming.first))
    while True:
        left = np.bincount(model.state_of[inside], minlength=size).astype(np.int32)
        queue = np.argsort(left > 0, kind="stable").astype(np.int32)
        _peel(model.arrays, incoming, inside, left, queue, int(np.count_nonzero(left == 0)))
        edges = inside[incoming.pair]
        pair, head = incoming.pair[edges], target[edges]
        graph = sparse.csr_array((np.ones(len(pair), bool), (model.state_of[pair], head)), shape=(size, size))
        label = connected_components(graph, connection="strong")[1]
        leaving = pair[label[model.state_of[pair]] != label[head]]
        if not len(leaving):
            return inside, label
        inside[leaving] = False


class Merged(NamedTuple):
    """An equivalent model in which each zero-reward end component is collapsed into one state."""

    model: Dynamics
    node: NDArray[np.intp]  # the state that each original one became
    origin: NDArray[np.intp]  # the original of each pair, or −1 for one that stands for resting


class EndComponents:
    def __init__(self, model: Dynamics) -> None:
        self._model = model
        self.resting, self._label = end_components(model, model.reward == 0)
        self.can_rest: Flags = np.logical_or.reduceat(self.resting, model.first_pair[:-1])

    @cached_property
    def can_gain(self) -> bool:
        """Whether some reward above 0 can be collected again and again, perhaps among larger costs."""
        gaining = (self._model.reward > 0) & ~self._model.ends
        return bool(gaining.any() and (gaining & end_components(self._model, ~self._model.ends)[0]).any())

    @cached_property
    def proper_policy(self) -> tuple[Indices, Flags]:
        """A policy that ends or rests, and the states from which no policy does."""
        policy = np.zeros(self._model.n_states, np.int32)
        settled = np.zeros(self._model.n_states, bool)
        self._extend(policy, settled, self.resting, np.ones(len(self.resting), bool))
        return policy, ~settled

    def ending_policy(self, values: Floats, slack: float = 0.0) -> Indices:
        """Return a proper policy that is greedy to within `slack`, or as nearly greedy as a proper policy can be.

        A plain argmax is not enough: a zero-reward self-loop ties with the best action, but never collects its value.
        """
        model = self._model
        q = model.pair_values(values)
        best = model.best(q)
        loss = best[model.state_of] - q
        policy = np.zeros(model.n_states, np.int32)
        settled = np.zeros(model.n_states, bool)
        policy[model.state_of[loss == 0]] = model.action[loss == 0]
        slack = max(slack, 4 * model.rounding(values), 1e-300)
        most = max(loss.max(), best.max())
        while True:
            self._extend(policy, settled, self.resting & (best <= slack)[model.state_of], loss <= slack)
            if settled.all() or slack >= most:
                return policy
            slack *= 8

    def _extend(self, policy: Indices, settled: Flags, rest: Flags, allowed: Flags) -> None:
        """Settle the states that can take a pair of `rest`, and then all that `allowed` pairs lead out of."""
        model = self._model
        rest = rest & ~settled[model.state_of]
        policy[model.state_of[rest]], settled[model.state_of[rest]] = model.action[rest], True
        seen = settled.copy()
        seen[model.state_of[allowed & (model.ends | (model.matrix @ settled.astype(float) > 0))]] = True
        _settle(model.arrays, model.incoming, allowed, policy, settled, seen, np.empty(model.n_states, np.int32))

    @cached_property
    def merged(self) -> Merged:
        """The model with each zero-reward end component collapsed into a state that can end the episode for free."""
        model, size = self._model, self._model.n_states
        if not self.resting.any():
            return Merged(model, np.arange(size), np.arange(len(model.action)))
        group = np.where(self.can_rest, size + self._label, np.arange(size))
        _, first, node = np.unique(group, return_index=True, return_inverse=True)
        kept = np.flatnonzero(~self.resting)
        stops = np.flatnonzero(self.can_rest[first])
        rows = model.matrix[kept]
        starts = np.concatenate([rows.indptr, np.full(len(stops), rows.nnz, np.int32)])
        owner = np.concatenate([node[model.state_of[kept]], stops])
        matrix = sparse.csr_array((rows.data, node[rows.indices].astype(np.int32), starts), (len(owner), len(first)))
        reward = np.concatenate([model.reward[kept], np.zeros(len(stops))])
        ends = np.concatenate([model.ends[kept], np.ones(len(stops), bool)])
        order = np.argsort(owner, kind="stable")
        names = [model.states[state] for state in first]
        merged = model.with_pairs(names, offsets(np.bincount(owner)), reward[order], ends[order], matrix[order])
        return Merged(merged, node, np.concatenate([kept, np.full(len(stops), -1)])[order])

    def unmerged(self, merged_policy: Indices) -> Indices:
        """Map a policy of the merged model back. Inside a component it rests, or heads for the pair that leaves."""
        model, (merged, node, origin) = self._model, self.merged
        taken = origin[merged.pairs_of(merged_policy)]
        allowed = self.resting.copy()
        allowed[taken[taken >= 0]] = True
        policy = np.zeros(model.n_states, np.int32)
        settled = np.zeros(model.n_states, bool)
        self._extend(policy, settled, self.resting & (taken < 0)[node[model.state_of]], allowed)
        return policy
