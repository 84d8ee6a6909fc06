"""The R of a file. Wildcards are never spelled out: each outcome that can happen looks up its last line."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from tabular.arrays.tables import Floats
from tabular.arrays.validation import LARGEST_REWARD
from tabular.files.cassandra.preamble import ALL, Preamble
from tabular.files.cassandra.statements import Statement

_OBSERVATION = 3


class Rewards:
    def __init__(self, preamble: Preamble) -> None:
        self._axes = [preamble.actions, preamble.states, preamble.states]
        self._axes += [preamble.observations] if preamble.observations else []
        # By the axes that a line names, and then by what it names there: its number and its reward.
        self._rules: dict[tuple[int, ...], dict[tuple[int, ...], tuple[int, float]]] = defaultdict(dict)
        self._count, self._sign = 0, preamble.sign

    @property
    def by_observation(self) -> bool:
        return any(_OBSERVATION in named for named in self._rules)

    def add(self, statement: Statement) -> None:
        fields, axes = statement.fields, self._axes
        fields = fields[:3] if len(axes) == 3 and fields[3:] == ["*"] else fields
        if not len(axes) - 2 <= len(fields) <= len(axes):
            form = "action : state : next state"
            if len(axes) > 3:
                form += " : observation"
            raise statement.fault(f"a reward's form is `R: {form} reward`, of which the last two may be a matrix.")
        given = [axis.find(word, statement) for axis, word in zip(axes, fields, strict=False)]
        rest = axes[len(fields) :]
        needs = "one for each " + " and ".join(axis.what for axis in rest) if rest else ""
        count = int(np.prod([axis.size for axis in rest]))
        self._count = self._count + 1
        rewards = statement.numbers("a reward", count, -LARGEST_REWARD, LARGEST_REWARD, needs)
        rules = self._rules[tuple(at for at in range(len(axes)) if at >= len(given) or given[at] != ALL)]
        named = tuple(each for each in given if each != ALL)
        for place, reward in zip(product(*(range(axis.size) for axis in rest)), rewards, strict=True):
            rules[named + place] = self._count, self._sign * reward + 0.0

    def at(self, places: Sequence[Any]) -> Floats:
        """Look up the rewards for arrays of actions, states, next states and, if they matter, observations."""
        latest = np.zeros(len(places[0]))
        rewards = np.zeros(len(places[0]))
        for named, rules in self._rules.items():
            ordered = sorted(rules)
            keys = self._keys(named, np.array(ordered, np.int64).T, len(ordered))
            wanted = self._keys(named, [places[at] for at in named], len(rewards))
            found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            number, reward = np.array([rules[each] for each in ordered])[found].T
            later = (keys[found] == wanted) & (number > latest)
            latest[later], rewards[later] = number[later], reward[later]
        return rewards

    def _keys(self, named: Sequence[int], columns: Any, count: int) -> Any:
        keys = np.zeros(count, np.int64)
        for at, column in zip(named, columns, strict=True):
            keys = keys * self._axes[at].size + column
        return keys
