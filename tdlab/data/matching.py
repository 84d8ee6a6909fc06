"""A log in the terms of an environment or of a policy: their order of features, their categories and their actions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import gymnasium as gym
import numpy as np

from dqn.logs.dataset import Feature
from dqn.spaces.actions import Grid, describe_actions
from dqn.spaces.columns import Columns, label_key
from dqn.spaces.leaves import Leaf, leaves_of
from dqn.spaces.observations import Description, describe_observations
from tabular.errors import ModelError
from tdlab.data.table import listed
from tdlab.data.transitions import Log


class Terms(NamedTuple):
    """`model` is a finite model, whose states and actions a log may give by their names."""

    whose: str
    observations: Description
    actions: Description
    columns: Columns | None = None  # of a policy that was learned from a table
    model: Any = None

    @classmethod
    def of(cls, env: gym.Env, grid: Grid, model: Any = None) -> Self:
        spaces = describe_observations(env.observation_space), describe_actions(env.action_space, grid)
        return cls("the environment", *spaces, model=model)

    @property
    def leaves(self) -> list[Leaf]:
        if self.columns:
            return list(map(Leaf, self.columns.names, self.columns.categories))
        return leaves_of(self.observations)

    @property
    def is_named(self) -> bool:
        """Whether the names are someone's own, so that other names must not be matched to them by position."""
        return any(not leaf.name.startswith("observation") for leaf in self.leaves)


def in_terms_of(log: Log, terms: Terms) -> Log:
    leaves, own = terms.leaves, log.columns
    names, notes = [leaf.name for leaf in leaves], dict(log.notes)
    if set(names) <= set(own.names):
        places = list(map(own.names.index, names))
    elif len(names) == len(own.names) and (not terms.is_named or own.names[0].startswith("observation")):
        places = list(range(len(names)))
        notes["matched"] = f"the features to {terms.whose}'s observation, in their order"
    else:
        other = " To learn with no environment, add env=none." if terms.whose == "the environment" else ""
        raise ModelError(
            f"its features are {listed(own.names)}, and {terms.whose} has {listed(names)}. Rename them, or choose them"
            f" with data.features=[a,b].{other}"
        )
    states = getattr(terms.model, "states", ()) if len(leaves) == 1 else ()
    features = [
        _converted(log.dataset.features[at], own.names[at], own.categories[at], leaf, terms.whose, states)
        for at, leaf in zip(places, leaves, strict=True)
    ]
    indices = np.array([_index(label, terms) for label in own.actions])
    masks = log.dataset.masks
    if masks is not None and masks.shape[2] != terms.actions["n"]:
        raise ModelError(f"its masks have {masks.shape[2]:,} entries, and there are {terms.actions['n']:,} actions.")
    dataset = replace(log.dataset, observations=terms.observations, actions=terms.actions, columns=terms.columns)
    return replace(log, dataset=replace(dataset, features=features, action=indices[dataset.action]), notes=notes)


def _converted(
    feature: Feature, name: str, labels: list[Any] | None, leaf: Leaf, whose: str, states: Sequence[Any]
) -> Feature:
    if labels is None and leaf.labels is None:
        return feature
    sides = feature.values, feature.next_values
    if labels is None:
        distinct = np.union1d(*sides)
        labels, sides = (distinct.astype(float) + feature.origin).tolist(), tuple(np.searchsorted(distinct, sides))
    assert labels is not None
    if leaf.labels is None:
        if any(isinstance(label, str) for label in labels):
            raise ModelError(f"{name} has text, such as {labels[0]!r}, where {whose} has the number {leaf.name}.")
        return Feature(*(np.array(labels, np.float32)[side] for side in sides))
    lookup = np.array([_position(label, leaf.labels, states, name, whose) for label in _used(labels, sides)], np.int32)
    return Feature(lookup[sides[0]], lookup[sides[1]], categories=len(leaf.labels))


def _used(labels: list[Any], sides: Sequence[Any]) -> list[Any]:
    """With a label that is used in place of each that only rows had which were left out."""
    is_used = np.bincount(np.concatenate(sides), minlength=len(labels)) > 0
    return [label if used else labels[is_used.argmax()] for label, used in zip(labels, is_used, strict=True)]


def _position(label: Any, known: Sequence[Any], names: Sequence[Any], what: str, whose: str) -> int:
    """A model's names count only as text, since its environment has positions where the model has numbers."""
    for candidates in known, names if isinstance(label, str) else ():
        if label in candidates:
            return candidates.index(label)
        for at, candidate in enumerate(candidates):
            if label_key(label) in (label_key(candidate), str(candidate)):
                return at
    raise ModelError(f"it has {label_key(label)!r} as {what}, and {whose} knows only {listed(names or known)}.")


def _index(label: Any, terms: Terms) -> int:
    actions = terms.actions
    if terms.columns:
        return _position(label, terms.columns.actions, (), "an action", terms.whose)
    if "axes" not in actions:
        numbers = range(actions["start"], actions["start"] + actions["n"])
        return _position(label, numbers, getattr(terms.model, "actions", ()), "an action", terms.whose)
    entries, index = np.ravel(label), 0
    for entry, axis in zip(entries, actions["axes"], strict=False):
        near: Any = (
            np.flatnonzero(np.isclose(axis, entry, atol=1e-6 * np.ptp(axis))) if entries.dtype.kind != "U" else []
        )
        if not len(near) or len(entries) != len(actions["axes"]):
            raise ModelError(
                f"it has {label!r} as an action, and those of {terms.whose} have {len(actions['axes'])} entries, each"
                f" one of a few values such as {listed(axis)}. For continuous ones, see env.grid.actions."
            )
        index = index * len(axis) + int(near[0])
    return index
