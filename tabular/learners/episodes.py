"""The episodes that a learner reports."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Episode(NamedTuple):
    """A finished training episode: the learner's step count at its end, its undiscounted return, and its steps."""

    step: int
    total_reward: float
    length: int


class Episodes(Sequence[Episode]):
    """A sequence of episodes, held as three arrays because creating an object for each would double the time."""

    def __init__(self, parts: Iterable[Sequence[Any]]) -> None:
        empty = np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64)
        self.columns: list[NDArray[Any]] = [np.concatenate(column) for column in zip(empty, *parts, strict=True)]

    def __len__(self) -> int:
        return len(self.columns[0])

    def __getitem__(self, index: Any) -> Any:
        picked = [column[index] for column in self.columns]
        return Episodes([picked]) if isinstance(index, slice) else Episode(*(each.item() for each in picked))

    def __iter__(self) -> Iterator[Episode]:
        return map(Episode, *(column.tolist() for column in self.columns))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"<{len(self):,} episodes>"
