"""Pessimistic plans on the model that a log's counts give: over its distinct states, or over the leaves of trees.

An action's value in a cell is the mean target of its rows there, less a penalty that falls with their number
(Rashidinejad et al., 2021). The cell's most frequent action has none, so the plan departs from the log only where the
rows show a gain, and caution is no reason to end an episode.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dqn.logs.dataset import Dataset
from tdlab.evaluation.off_policy.problem import Floats, Indices, distinct_states, features_of, sums_ahead
from tdlab.trees.forest import Forest
from tdlab.trees.growing import by_action, grown, standardized
from tdlab.trees.inputs import MOST_ONE_HOT, Input, Values, encoded, matrix, plain_inputs, rows_of

_MOST_SWEEPS, _TOLERANCE, _PRIOR_ROWS = 300, 1e-3, 0.25
_ROUNDS, _ROWS_OF_AN_ACTION, _MOST_GROWN_ON, _MOST_CELLS = (6, 6, 16), 12, 25_000, 1_000_000  # a round is so many trees
_ROWS_FOR_A_STATE = 3


class Plan(NamedTuple):
    q: Floats  # of each cell and action, with the penalty
    here: Floats  # the value of each row's state
    targets: Floats  # of each row


class CountedModel:
    """`cells` has a column for each partition, and rows for the log's states and then for its next states."""

    def __init__(self, log: Dataset, gamma: float, cells: Indices) -> None:
        self._log, self._discount = log, np.where(log.terminated, 0.0, gamma)
        rows, (_, width), self._actions = len(log), cells.shape, log.actions["n"]
        shape, ends = (2 * rows, int(cells.max()) + 1), np.arange(2 * rows + 1) * width
        points = sparse.csr_array((np.full(cells.size, 1 / width), cells.ravel(), ends), shape)
        self._here, self._next = points[:rows], points[rows:]
        pairs = (cells[:rows] * self._actions + log.action[:, None]).ravel()
        self._pairs = sparse.csr_array((np.ones(len(pairs)), pairs, ends[: rows + 1]), (rows, shape[1] * self._actions))
        self._counts = np.bincount(pairs, minlength=self._pairs.shape[1]).reshape(-1, self._actions)
        self._width = width

    def plan(self, caution: float, start: Plan | None = None) -> Plan:
        """The penalty is `caution` standard errors. Value iteration goes on from the targets of `start`."""
        log, ending = self._log, float(np.mean(1 - self._discount))
        targets = (
            log.reward + self._discount * log.reward.mean() / max(ending, 1e-3) if start is None else start.targets
        )
        for _ in range(_MOST_SWEEPS):
            q = self._q(targets, caution)
            before, targets = targets, log.reward + self._discount * self._best(self._next @ q, 1)
            if np.ptp(targets - before) <= _TOLERANCE * (log.reward.std() or np.abs(log.reward).max()):
                break
        return Plan(q, self._best(self._here @ q, 0), targets)

    def _best(self, q: Floats, side: int) -> Floats:
        masks = self._log.masks
        columns = (q if masks is None else np.where(masks[:, side], q, -np.inf)).T
        return np.asarray(np.ascontiguousarray(columns).max(axis=0))

    def _q(self, targets: Floats, caution: float) -> Floats:
        counts, centred = self._counts, targets - targets.mean()
        sums = (self._pairs.T @ centred).reshape(counts.shape)
        usual = (sums.sum(axis=1) / np.maximum(counts.sum(axis=1), 1))[:, None]
        leads = (sums - counts * usual) / (counts + _PRIOR_ROWS)
        explained, total = (sums**2 / np.maximum(counts, 1)).sum(), self._width * (centred @ centred)
        noise = np.sqrt(max(total - explained, 0) / max(counts.sum() - np.count_nonzero(counts), 1))
        untried = np.sqrt((leads**2).sum() / np.count_nonzero(counts))
        penalty = caution * noise / np.sqrt(np.maximum(counts, 0.5)) + untried * (counts == 0)
        return np.asarray(targets.mean() + usual + leads - penalty + penalty.min(axis=1, keepdims=True))


def _points(log: Dataset) -> list[Values]:
    pairs = zip(features_of(log), features_of(log, following=True), strict=True)
    return [own._replace(values=np.append(own.values, following.values)) for own, following in pairs]


def states_if_they_repeat(log: Dataset) -> Indices | None:
    is_a_name = len(log.features) == 1 and log.features[0].categories
    return distinct_states(_points(log), np.inf if is_a_name else len(log) / _ROWS_FOR_A_STATE)


def table_as_forest(log: Dataset, states: Indices, plan: Plan, rng: np.random.Generator) -> Forest:
    """One tree that has each state's action. A state that the log lacks gets that of its neighbours."""
    known, rows = np.unique(states[: len(log)], return_index=True)
    columns, q, inputs = rows_of(features_of(log), rows), plan.q[known], list[Input]()
    for feature, column in enumerate(columns):
        if column.categories > MOST_ONE_HOT:
            inputs.append(Input(feature, table=np.arange(column.categories + 1, dtype=np.float32)))
        else:
            inputs += plain_inputs(feature, column.origin, column.categories)
    points, has_codes = matrix(inputs, columns), any(each.categories > MOST_ONE_HOT for each in columns)
    order = np.eye(q.shape[1])[q.argmax(axis=1)] if log.masks is None else np.argsort(np.argsort(q, axis=1), axis=1)
    tree = grown(points, order * 1.0, rng, splitter="random" if has_codes else "best")
    sums, leaves = np.zeros((tree.node_count, q.shape[1])), tree.apply(points)
    np.add.at(sums, leaves, q - q.mean())
    means = sums / np.maximum(np.bincount(leaves, minlength=len(sums)), 1)[:, None]
    return Forest.of(inputs, np.full(q.shape[1], q.mean()), [(tree, means)])


class Leaves:
    """Fitted Q iteration with extremely randomized trees (Ernst et al., 2005), grown again on each round's targets."""

    def __init__(self, log: Dataset, gamma: float, caution: float, rng: np.random.Generator) -> None:
        points, actions, plan = _points(log), log.actions["n"], None
        returns = sums_ahead(log.reward, gamma * log.goes_on)
        guide = standardized(returns, log.reward, by_action(log.reward - log.reward.mean(), log.action, actions))
        for count in _ROUNDS:
            (self._inputs, rows), self._trees = encoded(points, guide), list[Any]()
            size = min(-(-len(log) // 2), _MOST_GROWN_ON, max(_MOST_CELLS // rows.shape[1], 1_000))
            least = max(_ROWS_OF_AN_ACTION * actions * size // len(log), 8)  # of a node that is split
            for some in (rng.choice(len(log), size, replace=False) for _ in range(count)):
                self._trees.append(grown(rows[some], guide[some], rng, splitter="random", min_samples_split=least))
            self._firsts = np.cumsum([0, *(tree.node_count for tree in self._trees)])
            nodes = np.column_stack([tree.apply(rows) for tree in self._trees]) + self._firsts[:-1]
            self._leaves, cells = np.unique(nodes, return_inverse=True)
            self.model = CountedModel(log, gamma, cells.reshape(nodes.shape))
            plan = self.model.plan(caution, plan)
            leads = plan.targets - plan.here
            guide = standardized(plan.targets, by_action(leads - leads.mean(), log.action, actions))
        assert plan is not None
        self.plan = plan

    def as_forest(self, plan: Plan) -> Forest:
        values = np.zeros((self._firsts[-1], plan.q.shape[1]))
        values[self._leaves] = (plan.q - plan.q.mean()) / len(self._trees)
        trees = list(zip(self._trees, np.split(values, self._firsts[1:-1]), strict=True))
        return Forest.of(self._inputs, np.full(plan.q.shape[1], plan.q.mean()), trees)
