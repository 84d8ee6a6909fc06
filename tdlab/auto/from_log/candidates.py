"""The learners that are tried on a log. Those that share work take it from one `Learners`."""

import time
from collections.abc import Callable
from enum import Enum, auto
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

import dqn
from dqn.logs.dataset import Dataset
from tdlab.auto.from_log.plans import CountedModel, Leaves, states_if_they_repeat, table_as_forest
from tdlab.evaluation.off_policy.choices import action_label
from tdlab.evaluation.off_policy.estimator import preferring
from tdlab.evaluation.off_policy.problem import Indices, features_of
from tdlab.trees.boosting import boosted, boosted_by_action
from tdlab.trees.forest import Forest
from tdlab.trees.inputs import Values
from tdlab.trees.policy import ForestPolicy

CLONE = "the log's usual action"
_CAUTIONS = {"bold": 0.3, "cautious": 1.0, "very cautious": 2.5}  # standard errors
_NETWORKS: dict[str, dict[str, Any]] = {
    "cql": {"rule": "cql"},
    "cql with 3-step returns": {"rule": "cql", "n_step": 3, "cut_traces": False},
    "cql, near the log": {"rule": "cql", "rule_kwargs": {"alpha": 1.0}},
    "bcq": {"rule": "bcq"},
}
_USUAL = 0.05  # the least by which the probability of a usual action exceeds the uniform one
_MOST_ROWS_IN_LEAVES, _UPDATES_AT_ONCE, _SAMPLE = 100_000, 1_000, 2_000
_EPOCHS, _LEAST_UPDATES, _MOST_UPDATES = 60, 3_000, 40_000


class Learners:
    """They learn from `log`, and stop improving at the time `until`. A network takes at most so many `updates`."""

    def __init__(self, log: Dataset, gamma: float, seed: int, until: float, updates: int | None) -> None:
        assert log.columns is not None
        self._log, self._columns, self._gamma, self._seed, self._until = log, log.columns, gamma, seed, until
        self._features, self._most_updates = features_of(log), updates or _MOST_UPDATES

    def _rng(self, part: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, part])

    def _policy(self, forest: Forest) -> ForestPolicy:
        return ForestPolicy(forest, self._columns, masked=self._log.masks is not None)

    def constant(self, action: int) -> ForestPolicy:
        return self._policy(Forest.of([], preferring(self._log, action)))

    @cached_property
    def _behaviour(self) -> Forest:
        """The probability of each action under the logging policy."""
        taken = self._log.action[:, None] == np.arange(self._log.actions["n"])
        return boosted(self._features, taken.astype(np.float32), self._rng(0), self._until)

    def clone(self) -> ForestPolicy | None:
        """A log of random actions has no usual one."""
        usual = self._behaviour(_sample(self._features)).max(axis=1).mean()
        is_random = usual < _USUAL + 1 / self._log.actions["n"] and self._log.masks is None
        return None if is_random else self._policy(self._behaviour)

    @cached_property
    def _table(self) -> tuple[Indices, CountedModel] | None:
        states = states_if_they_repeat(self._log)
        return None if states is None else (states, CountedModel(self._log, self._gamma, states[:, None]))

    def table(self, caution: float) -> ForestPolicy | None:
        if self._table is None:
            return None
        states, model = self._table
        return self._policy(table_as_forest(self._log, states, model.plan(caution), self._rng(1)))

    @cached_property
    def _in_leaves(self) -> tuple[Dataset, Leaves]:
        log = self._log
        if len(log) > _MOST_ROWS_IN_LEAVES:  # stretches, so that most returns stay whole
            draws = self._rng(2).random(len(log) // 1_000 + 1).repeat(1_000)[: len(log)]
            log = log.take(np.flatnonzero(draws <= np.quantile(draws, _MOST_ROWS_IN_LEAVES / len(log))))
        return log, Leaves(log, self._gamma, _CAUTIONS["bold"], self._rng(3))

    def forest(self, caution: float) -> ForestPolicy:
        leaves = self._in_leaves[1]
        return self._policy(leaves.as_forest(leaves.model.plan(caution, leaves.plan)))

    @cached_property
    def _advantages(self) -> tuple[Forest, float]:
        """By how much each action's target exceeds the state's mean, and how much the actions usually differ."""
        log, targets, rng = self._log, self._log.reward, self._rng(4)
        if self._gamma and not log.terminated.all():
            log, leaves = self._in_leaves
            targets = leaves.plan.targets - leaves.plan.here
        features = features_of(log)
        targets = targets - boosted(features, targets, rng, self._until)(features)[:, 0]
        forest = boosted_by_action(features, targets, log.action, log.actions["n"], rng, self._until)
        return forest, float(forest(_sample(features)).std(axis=1).mean())

    def boosted(self, nearness: float) -> ForestPolicy:
        """An action that the log is sure of leads by `nearness` times the usual difference between actions."""
        forest, spread = self._advantages
        return self._policy(forest + self._behaviour * (nearness * spread) if nearness else forest)

    def network(self, keywords: dict[str, Any]) -> Any:
        updates = min(max(_EPOCHS * len(self._log) // 64, _LEAST_UPDATES), _MOST_UPDATES, self._most_updates)
        how: Any = {
            "steps": updates,
            "gamma": self._gamma,
            "seed": self._seed,
            "offline": True,
            "n_step": 1,
            "lr": 5e-4,
        }
        agent = dqn.DQN(self._log, **how | keywords)
        while not agent.steps or (agent.steps < updates and time.time() < self._until):
            agent.advance(min(_UPDATES_AT_ONCE, updates - agent.steps))
        return agent.policy()


def _sample(columns: list[Values]) -> list[Values]:
    return [each._replace(values=each.values[:: len(each.values) // _SAMPLE + 1]) for each in columns]


class Kind(Enum):
    """From the simplest on."""

    LOGGED = auto()
    CONSTANT = auto()
    LEARNED = auto()


class Candidate(NamedTuple):
    name: str
    learn: Callable[[Learners], Any]  # gives a policy, or None if it doesn't suit the log
    kind: Kind = Kind.LEARNED


def candidates_for(log: Dataset, constants: list[int], *, is_single_step: bool, with_networks: bool) -> list[Candidate]:
    """The quick ones first."""
    found = [
        Candidate(f"always {action_label(log, each)}", partial(Learners.constant, action=each), Kind.CONSTANT)
        for each in constants
    ]
    found.append(Candidate(CLONE, Learners.clone, Kind.LOGGED))
    found += [
        Candidate(f"a {word} plan on the counts", partial(Learners.table, caution=each))
        for word, each in _CAUTIONS.items()
    ]
    if len(log.features) == 1 and log.features[0].categories:  # a name says nothing of another
        return found
    if not is_single_step:
        found += [
            Candidate(f"a {word} plan on trees", partial(Learners.forest, caution=each))
            for word, each in _CAUTIONS.items()
        ]
    found.append(Candidate("boosted trees", partial(Learners.boosted, nearness=0.0)))
    found.append(Candidate("boosted trees, near the log", partial(Learners.boosted, nearness=2.0)))
    if with_networks:
        found += [Candidate(name, partial(Learners.network, keywords=keys)) for name, keys in _NETWORKS.items()]
    return found
