"""Logged transitions, column by column. A category stays one number a row until a batch of rows is encoded."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dqn.spaces.columns import UNSEEN, Columns
from dqn.spaces.images import Description

Flags = NDArray[np.bool_]
Rows = NDArray[np.intp] | slice


class Feature(NamedTuple):
    """One entry of the observation, before and after each step.

    A number is its float32 distance from `origin`, so that a small signal on a large offset survives. With
    `categories` above 0, the values are positions among that many, or UNSEEN. They are one-hot unless `is_embedded`.
    """

    values: NDArray
    next_values: NDArray
    origin: float = 0.0
    categories: int = 0
    is_embedded: bool = False

    @property
    def width(self) -> int:
        """The number of its entries in an encoded observation."""
        return 1 if self.is_embedded else self.categories or 1


@dataclass(frozen=True)
class Dataset:
    """A row for each transition, episode by episode. The features are in the order of the encoded observation.

    Attributes:
        action: The index of each action, from 0.
        first: Whether the row starts an episode.
        goes_on: Whether the next row is the next step of the same episode.
        probability: That of each action under the logging policy, if it is known.
        masks: The legal actions before and after each step, of shape (rows, 2, actions), if they are known.
        subject: A number for each customer or the like, whose episodes are not independent.
        step: That of each row, if every episode ends at the same one.
        columns: The names and labels of the table that the log was, if a policy is to keep them.
    """

    observations: Description
    actions: Description
    features: list[Feature]
    action: NDArray[np.integer]
    reward: NDArray[np.float64]
    terminated: Flags
    first: Flags
    goes_on: Flags
    probability: NDArray[np.floating] | None = None
    masks: Flags | None = None
    subject: NDArray[np.intp] | None = None
    step: NDArray[np.float32] | None = None
    columns: Columns | None = None

    def __len__(self) -> int:
        return len(self.action)

    @property
    def origin(self) -> NDArray[np.float64]:
        """That of each entry of an encoded observation."""
        return np.repeat([each.origin for each in self.features], [each.width for each in self.features])

    def vectors(self, rows: Rows, *, following: bool = False, origin: Any = 0.0) -> NDArray[np.float32]:
        """The encoded observations of these rows, or the `following` ones, less `origin`."""
        shift, count = self.origin - origin, len(self.action[rows])
        vectors, column = np.zeros((count, len(shift)), np.float32), 0
        for feature in self.features:
            values = (feature.next_values if following else feature.values)[rows]
            if not feature.categories:
                vectors[:, column] = values + shift[column]
            elif feature.is_embedded:
                vectors[:, column] = values - UNSEEN
            else:
                vectors[np.arange(count), column + np.maximum(values, 0)] = values != UNSEEN
            column += feature.width
        return vectors

    def table(self, rows: Rows) -> NDArray[np.float64]:
        """A column for each feature, with numbers in their own units, and positions for categories."""
        return np.column_stack([each.values[rows].astype(float) + each.origin for each in self.features])

    def take(self, rows: NDArray[np.intp]) -> Self:
        """A copy with just those rows."""
        features = [
            each._replace(values=each.values[rows], next_values=each.next_values[rows]) for each in self.features
        ]
        arrays: dict[str, Any] = {name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        arrays["goes_on"] &= np.append(np.diff(rows) == 1, False)
        return replace(self, features=features, **arrays)

    def centred(self, gamma: float) -> tuple[Self, float]:
        """A log whose every value is lower by one level, and that level. It is the one that makes the mean reward 0.

        This is shaping by a constant potential (Ng et al., 1999), so it changes no policy's rank.
        """
        ending = np.where(self.terminated, 1.0, 1 - gamma)
        level = float(self.reward.sum() / ending.sum()) if ending.any() else 0.0
        reward = self.reward - level * ending
        is_rounding = np.abs(reward).max() <= 1e-9 * np.abs(self.reward).max()
        return replace(self, reward=reward * (not is_rounding)), level

    def has_fingerprint(self, stored: object) -> bool:
        """One that was stored with format 3 of the agent's state may leave the masks out."""
        return stored == self.fingerprint() or (
            self.masks is not None and stored == replace(self, masks=None).fingerprint()
        )

    def fingerprint(self) -> str:
        """It differs between logs from which an agent would learn differently."""
        digest = hashlib.sha256(self.origin.tobytes())
        arrays = [array for feature in self.features for array in feature[:2]]
        for array in *arrays, self.action.astype(np.int64), self.reward, self.terminated, self.goes_on:
            digest.update(np.ascontiguousarray(array).data)
        if self.masks is not None:
            digest.update(np.packbits(self.masks).data)
        return digest.hexdigest()[:16]

    def contents(self) -> str:
        """A fingerprint of the rows that doesn't depend on their order."""
        # A feature with an origin is left out, since that is the median of some of its rows.
        arrays = [each.values for each in self.features if not each.origin] + [self.action, self.reward]
        sums = [int(each.astype(np.float32).view(np.uint32).sum(dtype=np.uint64)) for each in arrays]
        return hashlib.sha256(repr([len(self), *sums]).encode()).hexdigest()[:16]
