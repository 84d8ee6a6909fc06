"""What all the policies here share: acting on a batch of observations."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from tabular.arrays.tables import Floats
from tabular.errors import ModelError


class BatchActing(ABC):
    """Gives a policy `reset` and `act_batch`, from its `act` and its way to recognise a batch."""

    act: Callable[..., Any]

    def reset(self) -> None:  # noqa: B027
        """Call this at the start of an episode. It does nothing, since this policy has no memory."""

    def act_batch(self, observations: Any, *, masks: Any = None, **keywords: Any) -> Any:
        """Return the action for each observation, as an array, or as a list if the actions are tuples or dicts.

        A batch is a sequence of observations, or a dict or tuple of batches. `masks` has a mask for each. Other
        keywords, such as `step`, are those of `act`.
        """
        rows = self._rows_if_batch(observations)
        if rows is None:
            raise ModelError(f"A batch needs a leading axis of observations, unlike {observations!r:.200}.")
        if masks is not None and len(masks) != len(rows):
            raise ModelError(f"masks must have a mask for each of the {len(rows):,} observations, not {len(masks):,}.")
        actions = [self.act(row, mask=None if masks is None else masks[i], **keywords) for i, row in enumerate(rows)]
        return actions if actions and isinstance(actions[0], tuple | dict) else np.array(actions)

    @abstractmethod
    def _rows_if_batch(self, given: Any) -> Sequence[Any] | None:
        """The observations in `given`, or None if it is a single one."""

    def _for_each(self, given: Any, q_values: Callable[[Any], Floats], actions: int) -> Floats:
        rows = self._rows_if_batch(given)
        return q_values(given) if rows is None else np.array([q_values(row) for row in rows]).reshape(-1, actions)


def rows_that_fit(given: Any, is_observation: Callable[[Any], bool]) -> Sequence[Any] | None:
    """The rows of `given`, if they are observations and it is none itself."""
    if is_observation(given):
        return None
    by_part = _transposed(given) if isinstance(given, Mapping | tuple) else None
    if by_part and is_observation(by_part[0]):
        return by_part
    if isinstance(given, Mapping | str) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) == 0:
        return None
    rows = list(given if isinstance(given, Sequence) else np.asarray(given))
    return rows if not rows or is_observation(rows[0]) else None


def _transposed(given: Any) -> list[Any] | None:
    """The rows of a dict or tuple of batches, or None if its parts are not sequences of one length."""
    if not isinstance(given, Mapping | tuple):
        return list(given) if isinstance(given, list) or np.ndim(given) else None
    keys = list(given) if isinstance(given, Mapping) else range(len(given))
    columns = [_transposed(given[key]) for key in keys]
    if not columns or any(column is None or len(column) != len(columns[0] or ()) for column in columns):
        return None
    return [dict(zip(keys, row, strict=True)) for row in zip(*filter(None, columns), strict=True)]
