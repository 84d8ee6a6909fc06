"""Acting on a set of any number of rows, through policies that each take a fixed number.

Padding changes nothing. So a set is padded to the trained size or, if it is larger, to a doubling of that. The actions
of no row keep their place before or after those of the rows.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.spaces.actions import allowed_by
from dqn.spaces.observations import Description
from dqn.spaces.sets import SetReader, described_as_numbers, row_count, row_shape, table_of

if TYPE_CHECKING:
    from dqn.policies.array_valuer import ArrayValuer
    from dqn.policies.module_valuer import ModuleValuer
    from dqn.policies.policy import Policy


class Case(NamedTuple):
    """An observation as a policy of a fixed size takes it."""

    vector: NDArray[np.float64]
    legal: Any  # a mask for that policy
    places: NDArray[np.intp]  # of the environment's actions among that policy's


class Sized(NamedTuple):
    policy: "Policy"
    reader: SetReader
    actions: int


class AnySize:
    """`build` makes a policy from a network, its observations and its actions."""

    def __init__(
        self, network: "ArrayValuer | ModuleValuer", actions: Description, build: Callable[..., "Policy"]
    ) -> None:
        self._network, self._actions, self._build, self._own = network, actions, build, network.observations["set"]
        self._trained, self._sized = SetReader(network.observations), dict[int, Sized]()
        self.chosen = self._trained.layout.chosen

    def reset(self) -> None:
        for each in self._sized.values():
            each.policy.reset()

    def cases(self, observations: Sequence[Any], masks: Sequence[Any]) -> tuple["Policy", list[Case]]:
        """The policy that has room for them all, and each as it takes it."""
        sizes, trained = list(map(self._size, observations, masks)), self._trained.layout.capacity
        capacity = trained << (max(max(sizes) - 1, 0) // trained).bit_length()
        if capacity not in self._sized:
            self._sized[capacity] = self._resized(capacity)
        sized = self._sized[capacity]
        return sized.policy, [self._case(sized, *each) for each in zip(observations, masks, sizes, strict=True)]

    def action_count(self, observation: Any) -> int:
        return self._size(observation, None) * self.chosen + self._network.architecture.own_actions

    def outer_action(self, action: Any, case: Case) -> Any:
        """From that of a policy of a fixed size to the environment's."""
        start = self._actions.get("start", 0)
        return int(case.places.searchsorted(action - start)) + start if self.chosen else action

    def inner_action(self, action: Any, case: Case) -> Any:
        start = self._actions.get("start", 0)
        return int(case.places[action - start]) + start if self.chosen else action

    def is_batch(self, given: Any) -> bool:
        """Whether the rows have an axis more than in one observation, or aren't where one observation has them."""
        leaf = self._own["columns"][0]
        try:
            return table_of(leaf, given).ndim > 1 + len(row_shape(leaf))
        except ValueError:
            return isinstance(given, list | np.ndarray)

    def apart(self, batch: Any) -> Sequence[Any]:
        """A batch is a list or array of observations, or a dict or tuple of batches, as from a vector environment."""
        return _unstacked(batch) if isinstance(batch, Mapping | tuple) and self._own["columns"][0]["path"] else batch

    def _case(self, sized: Sized, observation: Any, mask: Any, size: int) -> Case:
        layout, places = sized.reader.layout, np.arange(sized.actions)
        if not layout.chosen:
            return Case(sized.reader.read(observation, None)[0], mask, places)
        legal = np.zeros(sized.actions, bool)
        if size < layout.capacity:
            places = np.delete(places, slice(layout.first + size, layout.row_actions.stop))
        legal[places] = True if mask is None else allowed_by({"n": len(places)}, mask)
        vector, present = sized.reader.read(observation, legal)
        return Case(vector, sized.reader.restricted(legal, present, sized.actions), places)

    def _size(self, observation: Any, mask: Any) -> int:
        """The rows that the actions have places for. A Sequence's are as in training, unless a mask says otherwise."""
        count = row_count(self._own["columns"], observation) - abs(int(self._own["extra"]))
        others = self._network.architecture.own_actions
        if not (self.chosen and self._trained.varies):
            return count
        return max(count, self._trained.layout.capacity if mask is None else np.size(mask) - others)

    def _resized(self, capacity: int) -> Sized:
        observations = described_as_numbers(self._own | {"capacity": capacity})
        actions = self._network.architecture.own_actions + capacity * self.chosen
        policy = self._build(self._network.resized(observations, actions), observations, self._actions | {"n": actions})
        return Sized(policy, SetReader(observations), actions)


def _unstacked(batch: Any) -> list[Any]:
    if not isinstance(batch, Mapping | tuple):
        return list(batch)
    keys = list(batch) if isinstance(batch, Mapping) else range(len(batch))
    return [dict(zip(keys, each, strict=True)) for each in zip(*(_unstacked(batch[key]) for key in keys), strict=True)]
