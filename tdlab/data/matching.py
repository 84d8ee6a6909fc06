"""A log in the terms of an environment or of a policy: their order of features, their categories and their actions."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, Self

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from dqn.errors import SettingError
from dqn.logs.dataset import Feature
from dqn.spaces.actions import Grid, describe_actions
from dqn.spaces.columns import UNSEEN, Columns, label_key
from dqn.spaces.leaves import Leaf, leaves_of
from dqn.spaces.observations import Description, describe_observations
from dqn.spaces.table_rows import CONSTANT
from tabular.errors import ModelError
from tabular.logs.headings import listed
from tabular.logs.horizon import next_steps
from tdlab.data.log import Log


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

    @classmethod
    def of_dataset(cls, seen: gym.Space, taken: gym.Space, features: list[str]) -> Self | None:
        """None unless the spaces are a network's and have just those features. Continuous actions may still be few."""
        if isinstance(seen, gym.spaces.Dict):
            seen = gym.spaces.Dict([(key, part) for key, part in seen.items() if not isinstance(part, gym.spaces.Text)])
        with suppress(SettingError):
            terms = cls("the dataset", describe_observations(seen), describe_actions(taken))
            return terms if [leaf.name for leaf in terms.leaves] == features else None
        return None

    @property
    def logged_leaves(self) -> list[Leaf]:
        """Those that a log has columns for."""
        return [leaf for leaf in self.leaves if not (self.columns and leaf.name in self.columns.defaults)]

    @property
    def leaves(self) -> list[Leaf]:
        if self.columns:
            return list(map(Leaf, self.columns.names, self.columns.categories))
        return leaves_of(self.observations)

    @property
    def is_named(self) -> bool:
        """Whether the names are someone's own, so that other names must not be matched to them by position."""
        return any(not leaf.name.startswith("observation") for leaf in self.logged_leaves)


def in_terms_of(log: Log, terms: Terms, spaces: tuple[Any, Any] | None = None) -> Log:
    """`spaces` are the log's own. A policy from a table takes a category that it never saw, and those are counted."""
    leaves, own = terms.logged_leaves, log.columns
    names, logged = [leaf.name for leaf in leaves], [name for name in own.names if name not in own.defaults]
    place, notes = {name: at for at, name in enumerate(own.names)}, dict(log.notes)
    if set(names) <= place.keys():
        places = [place[name] for name in names]
    elif len(names) == len(logged) and (not terms.is_named or logged[0].startswith("observation")):
        places = list(range(len(names)))
        notes["matched"] = f"the features to {terms.whose}'s observation, in their order"
    else:
        other = " To learn with no environment, add env=none." if terms.whose == "the environment" else ""
        raise ModelError(
            f"its features are {listed(logged)}, and {terms.whose} has {listed(names)}. Rename them, or choose them"
            f" with data.features=[a,b].{other}"
        )
    features = [
        _converted(log.dataset.features[at], own.names[at], own.categories[at], leaf, terms)
        for at, leaf in zip(places, leaves, strict=True)
    ]
    unseen = {
        name: int((each.values == UNSEEN).sum()) for name, each in zip(names, features, strict=True) if each.categories
    }
    for name, first in terms.columns.defaults.items() if terms.columns else ():
        step = (log.step - log.step.min() + np.float32(first)) * (name != CONSTANT)
        features.append(Feature(step, next_steps(step, log.dataset.goes_on)))
    order = _entry_order(spaces and spaces[1], terms.actions)
    indices = np.array([_index([label[at] for at in order] if order else label, terms) for label in own.actions])
    masks = log.dataset.masks
    if masks is not None and masks.shape[2] != terms.actions["n"]:
        raise ModelError(f"its masks have {masks.shape[2]:,} entries, and there are {terms.actions['n']:,} actions.")
    dataset = replace(log.dataset, observations=terms.observations, actions=terms.actions, columns=terms.columns)
    dataset = replace(dataset, features=features, action=indices[dataset.action])
    return replace(log, dataset=dataset, notes=notes, unseen={name: count for name, count in unseen.items() if count})


def _entry_order(space: gym.Space | None, actions: Description) -> list[int]:
    """Where the entries of a Dict action are in the log's, if that has the same keys in another order."""
    keys = actions.get("keys") or []
    if not isinstance(space, gym.spaces.Dict) or list(space) == keys or set(space) != set(keys):
        return []
    sizes = {key: len(part.get("axes", [0])) for key, part in zip(keys, actions["parts"], strict=True)}
    logged = [(key, at) for key in space for at in range(sizes[key])]
    return [logged.index((key, at)) for key in keys for at in range(sizes[key])]


def _converted(feature: Feature, name: str, labels: list[Any] | None, leaf: Leaf, terms: Terms) -> Feature:
    if labels is None and leaf.labels is None:
        return feature
    sides = feature.values, feature.next_values
    if labels is None:
        distinct = np.union1d(*sides)
        labels, sides = (distinct.astype(float) + feature.origin).tolist(), tuple(np.searchsorted(distinct, sides))
    assert labels is not None
    if leaf.labels is None:
        if any(isinstance(label, str) for label in labels):
            raise ModelError(f"{name} has text, such as {labels[0]!r}, where {terms.whose} has the number {leaf.name}.")
        return Feature(*(np.array(labels, np.float32)[side] for side in sides))
    states = getattr(terms.model, "states", ()) if len(terms.leaves) == 1 else ()
    lookup = _positions(labels, leaf.labels, states)
    values, next_values = lookup[sides[0]], lookup[sides[1]]
    if terms.columns is None or (values == UNSEEN).all():
        for unknown in np.concatenate(sides)[np.append(values, next_values) == UNSEEN][:1]:
            raise _unknown(labels[unknown], name, terms, states or leaf.labels)
    return Feature(
        values, next_values, 0.0, len(leaf.labels), bool(terms.columns and leaf.name in terms.columns.embedded)
    )


def _positions(labels: Sequence[Any], known: Sequence[Any], names: Sequence[Any]) -> NDArray[np.int32]:
    """A model's names count only as text, since its environment has positions where the model has numbers."""
    by_key = {label_key(each): at for at, each in enumerate(known)}
    by_key |= {str(int(each)): at for at, each in enumerate(known) if type(each) is bool}
    by_name = {spelling(each): at for spelling in (str, label_key) for at, each in enumerate(names)}

    def position(label: Any) -> int:
        key = label_key(int(label) if type(label) is bool and label_key(label) not in by_key else label)
        return by_key.get(key, by_name.get(key, UNSEEN) if isinstance(label, str) else UNSEEN)

    return np.array(list(map(position, labels)), np.int32)


def _unknown(label: Any, what: str, terms: Terms, known: Sequence[Any]) -> ModelError:
    return ModelError(f"it has {label_key(label)!r} as {what}, and {terms.whose} knows only {listed(known)}.")


def _index(label: Any, terms: Terms) -> int:
    actions = terms.actions
    if terms.columns or "axes" not in actions:
        known = terms.columns.actions if terms.columns else range(actions["start"], actions["start"] + actions["n"])
        names = getattr(terms.model, "actions", ())
        (index,) = _positions([label], known, names).tolist()
        if index == UNSEEN:
            raise _unknown(label, "an action", terms, names or known)
        return int(index)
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
    return int(index)
