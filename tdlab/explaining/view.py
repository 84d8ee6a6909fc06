"""An observation as the features that a person would name, and the way back."""

from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.spaces.actions import MASK
from dqn.spaces.leaves import numbered
from tdlab.errors import TdlabError
from tdlab.exports.inputs import Feature, Floats, Inputs, Part
from tdlab.exports.python_text import flat_reader

MOST_FEATURES = 1_000


class View:
    """`groups` has the places in the vector of each thing that has an importance: a feature, or a column of a set."""

    def __init__(
        self, inputs: Inputs, names: Sequence[str] | None, features: list[Feature] | None = None, frames: int = 1
    ) -> None:
        self.inputs, self.features, self.is_flat = inputs, list(features or inputs.features), not inputs.rows
        groups = [(each.name, np.array([at])) for at, each in enumerate(self.features)]
        if not (features or inputs.columns):
            pairs = [each for each in zip(inputs.parts, inputs.places, strict=True) if each[0].path[:1] != (MASK,)]
            groups = [each for part, at in pairs for each in zip(_names_in(part, frames), at.T, strict=True)]
        if len(groups) > MOST_FEATURES:
            raise TdlabError(
                f"The policy has {len(groups):,} features, and tdlab explain takes up to {MOST_FEATURES:,}."
            )
        own = [name for name, _ in groups]
        if names is not None and not len(names) == len(set(names)) == len(own):
            raise TdlabError(f"Give {len(own):,} different names, one for each of {', '.join(own):.300}.")
        counts = Counter(own)
        names = names or [f"{name} ({at})" if counts[name] > 1 else name for at, name in enumerate(own)]
        self.groups = {str(name): places for name, (_, places) in zip(names, groups, strict=True)}
        for name, (place, *_) in self.groups.items() if self.is_flat else ():
            self.features[place] = self.features[place]._replace(name=name)

    def flat(self, observation: Any) -> Floats:
        return self.inputs.flat(observation)

    def changed(self, observation: Any, places: NDArray[np.intp], other: Floats) -> Any:
        """The observation with the values of another vector at those places."""
        vector, rows = self.flat(observation), min(self.inputs.row_count(observation), self.inputs.rows)
        vector[places] = other[places]
        return self.inputs.observation(vector, rows, observation)

    def reader(self) -> tuple[str, dict[str, Any]]:
        """Source code for the values of the features in an `observation`, and the constants that it needs."""
        expression, constants = flat_reader(self.inputs)
        if self.inputs.columns:
            constants = {"COLUMNS": self.inputs.columns.names, **constants}
            return f"labelled({expression.replace('FEATURES', 'COLUMNS')}, CATEGORIES)", constants
        if any(part.path for part in self.inputs.parts):  # a log has such an observation as columns
            constants = {"COLUMNS": [each.name for each in self.inputs.features], **constants}
            return f"by_columns(observation, COLUMNS) or {expression}", constants
        return expression, constants


def _names_in(part: Part, frames: int) -> list[str]:
    """Stacked frames lie one after another, with the latest last."""
    if frames < 2 or part.form or len(part.values) % frames:
        return numbered(part.name, len(part.values))
    ages = [f", {age} step{'s' * (age > 1)} ago" * (age > 0) for age in range(frames)][::-1]
    return [name + age for age in ages for name in numbered(part.name, len(part.values) // frames)]


class BeliefView(View):
    """For a POMDP's belief. Where one probability changes, the others share the rest as they did."""

    def __init__(self, inputs: Inputs, names: Sequence[str] | None, states: Sequence[Any]) -> None:
        super().__init__(inputs, names, [Feature(f"P({state})") for state in states])

    def changed(self, observation: Any, places: NDArray[np.intp], other: Floats) -> Any:
        rest, own = np.array(observation, float), other[places].sum()
        rest[places] = 0
        if not rest.any():
            rest = np.where(np.isin(np.arange(len(rest)), places), 0, 1.0)
        rest *= max(1 - own, 0) / (rest.sum() or 1)
        rest[places] = own
        return rest


class StatesView(View):
    """For a finite model whose states have names. Each entry of a tuple is a feature."""

    def __init__(self, inputs: Inputs, names: Sequence[str] | None, states: Sequence[Any]) -> None:
        is_alike = all(isinstance(each, tuple) for each in states) and len(set(map(len, states))) == 1
        self._states = list(states) if is_alike else [(each,) for each in states]
        features, columns = [], []
        for name, cells in zip(numbered("state", len(self._states[0])), zip(*self._states, strict=True), strict=True):
            labels = None if all(isinstance(each, Real) for each in cells) else list(dict.fromkeys(map(str, cells)))
            positions = {label: at for at, label in enumerate(labels or ())}
            features.append(Feature(name, range(len(labels)) if labels else None, labels))
            columns.append([positions[str(each)] for each in cells] if labels else cells)
        self._table = np.array(columns, float).T
        self._positions = {tuple(row): at for at, row in enumerate(self._table.tolist())}
        super().__init__(inputs, names, features)

    def flat(self, observation: Any) -> Floats:
        return np.array(self._table[int(observation)])

    def changed(self, observation: Any, places: NDArray[np.intp], other: Floats) -> Any:
        """If there is no such state, it is the nearest that has those values."""
        vector = self.flat(observation)
        vector[places] = other[places]
        if tuple(vector.tolist()) in self._positions:
            return self._positions[tuple(vector.tolist())]
        is_other = (self._table[:, places] != other[places]).any(axis=1)
        return int(np.where(is_other, np.inf, np.abs(self._table - vector).sum(axis=1)).argmin())

    def reader(self) -> tuple[str, dict[str, Any]]:
        is_text = [bool(each.labels) for each in self.features]
        states = [
            tuple(str(cell) if text else cell for cell, text in zip(each, is_text, strict=True))
            for each in self._states
        ]
        return "STATES[observation]", {"STATES": states}
