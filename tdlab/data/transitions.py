"""From a table's rows to transitions: each row's successor, and the rows that can't be used."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.logs.dataset import Dataset, Feature
from dqn.spaces.columns import Columns
from tabular.arrays.columns import column_name, warn_about_file
from tabular.errors import AmbiguousInputWarning, ModelError, UnusedInputWarning
from tdlab.config.schema import DataConfig
from tdlab.data.episodes import Episodes, find_episodes
from tdlab.data.features import is_missing, read_actions, read_feature, read_numbers
from tdlab.data.headings import override
from tdlab.data.questions import ask_about_columns, ask_about_episodes
from tdlab.data.roles import MOST_CATEGORIES_UNASKED, Roles, find_column
from tdlab.data.table import Column, Flags, Table

MOST_INCOMPLETE = 0.2  # the share of the rows
_MOST_MISMATCHES = 0.2  # the share of the rows, beyond which they seem to be in no order
_SAME = 1e-4  # of a feature's range


@dataclass
class Log:
    """What was understood of a log. `notes` are lines for its summary, and `doubts` bear on any estimate from it."""

    dataset: Dataset
    columns: Columns  # the log's own, even once the dataset is in an environment's terms
    returns: NDArray[np.float64]  # of its episodes, undiscounted
    action_counts: NDArray[np.intp]  # in the order of `columns.actions`
    notes: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)


def as_transitions(table: Table, roles: Roles, config: DataConfig, categories: Sequence[str] = ()) -> Log:
    """`categories` are features that an environment or a policy takes as such."""
    asked = {*categories, *(find_column(table, name, "data.categories") for name in config.categories)}
    ask_about_columns(table, roles, asked)
    actions = read_actions(table, roles.action)
    episodes = find_episodes(table, roles, ~actions.missing)
    ask_about_episodes(table, roles, episodes, ends_are_known=config.last_row == "terminated")
    order, notes = episodes.order, {"order": episodes.note} if episodes.note else {}
    reward = read_numbers(table, roles.single["reward"], table.columns[roles.single["reward"]])[order].astype(float)
    probability = _probabilities(table, roles, actions)
    if config.last_row == "terminated":
        episodes.terminated |= episodes.last | np.append(episodes.closing[1:], False)
    masks = _masks(table, roles, actions, episodes)
    features, labels = _features(table, roles, asked, categories, episodes)
    linked, doubts = _links(features, roles, episodes, notes)

    first, terminated = np.append(True, episodes.last[:-1]), episodes.terminated
    action = actions.values[order]
    lacking = {roles.action[0]: is_missing(action), roles.single["reward"]: np.isnan(reward)}
    kept = _usable(table, roles, features, lacking, episodes, notes)
    _require_rewards(reward, kept)
    for feature in features:  # where an episode terminated, they change no value
        unknown = is_missing(feature.next_values)
        feature.next_values[unknown] = feature.values[unknown]
    returns = np.add.reduceat(np.nan_to_num(reward), np.flatnonzero(first))[_kept_episodes(first, kept)]
    columns = Columns(list(roles.features), labels, list(actions.labels or ()))
    dataset = Dataset(
        *(columns.observations, {"n": len(columns.actions), "start": 0}, features, action, reward, terminated),
        first=first if (first & kept).any() else kept & (np.cumsum(kept) == 1),
        goes_on=linked & ~terminated,
        probability=None if probability is None else probability[order],
        masks=masks,
        columns=columns,
    )
    counts = np.bincount(action[kept], minlength=len(columns.actions))
    return Log(dataset if kept.all() else dataset.take(np.flatnonzero(kept)), columns, returns, counts, notes, doubts)


def _kept_episodes(first: Flags, kept: Flags) -> Flags:
    return np.asarray(np.logical_or.reduceat(kept, np.flatnonzero(first)))


def _probabilities(table: Table, roles: Roles, actions: Column) -> NDArray[np.floating] | None:
    name = roles.single.get("probability")
    if name is None:
        return None
    values = read_numbers(table, name, table.columns[name])
    table.refuse(
        ~((values > 0) & (values <= 1 + 1e-6)) & ~actions.missing,
        lambda row: (
            f"{name} is {values[row]:g}, and the probability of an action that was taken is above 0 and at"
            f" most 1. If it is something else, add {override('ignore', [name])} or name it in data.features."
        ),
    )
    return values


def _masks(table: Table, roles: Roles, actions: Column, episodes: Episodes) -> Flags | None:
    """By the columns action_mask_0 and so on. Without next ones, an episode's last step may lead to any action."""
    if not roles.masks:
        return None
    masks = np.ones((len(actions.values), 2, len(roles.masks)), bool)
    for at, (name, following) in enumerate(roles.masks.items()):
        masks[:, 0, at] = read_numbers(table, name, table.columns[name])[episodes.order] != 0
        if following:
            masks[:, 1, at] = read_numbers(table, following, table.columns[following])[episodes.order] != 0
        else:
            masks[:-1, 1, at] = masks[1:, 0, at] | episodes.last[:-1]
    masks[~masks.any(axis=2)] = True
    return masks


def _features(
    table: Table, roles: Roles, asked: set[str], categories: Sequence[str], episodes: Episodes
) -> tuple[list[Feature], list[list[Any] | None]]:
    unknown = asked - roles.features.keys() - set(categories)
    if unknown:
        raise ModelError(f"data.categories names {min(unknown)!r}, which is no feature. Add it to data.features.")
    name = next(iter(roles.features))
    column = table.columns[name]
    is_alone = len(roles.features) == 1 and column_name(name) == "state" and column.is_whole()
    if is_alone and not categories and len(np.unique(column.values)) <= MOST_CATEGORIES_UNASKED:
        asked.add(name)  # the number of a state says nothing of its value
    terminated = np.empty_like(episodes.terminated)
    terminated[episodes.order] = episodes.terminated
    features, labels = [], []
    for name, following in roles.features.items():
        feature, own = read_feature(table, (name, following), is_category=name in asked, terminated=terminated)
        values = feature.values[episodes.order]
        next_values = feature.next_values[episodes.order] if following else _from_next_row(values, episodes, roles)
        features.append(feature._replace(values=values, next_values=next_values))
        labels.append(own)
    return features, labels


def _from_next_row(values: NDArray[Any], episodes: Episodes, roles: Roles) -> NDArray[Any]:
    """Beside features that have next values, one that never changes within an episode stays so after its last row."""
    following, unknown = np.roll(values, -1), episodes.last | episodes.gap
    is_constant = any(roles.features.values()) and bool(((following == values) | episodes.last).all())
    following[unknown] = values[unknown] if is_constant else np.nan if values.dtype.kind == "f" else -1
    return following


def _links(features: list[Feature], roles: Roles, episodes: Episodes, notes: dict[str, str]) -> tuple[Flags, list[str]]:
    """Whether the next row is each row's next step. Without ids, an episode also ends where it is not."""
    differs = np.zeros(len(episodes.last), bool)
    for feature, following in zip(features, roles.features.values(), strict=True):
        if following:
            spread = 0 if feature.categories else np.fmax.reduce(feature.values) - np.fmin.reduce(feature.values)
            differs[:-1] |= np.abs(feature.next_values[:-1] - feature.values[1:]) > _SAME * spread
    differs &= ~episodes.last & ~episodes.gap
    linked, doubts = ~episodes.last & ~episodes.gap & ~differs, []
    if "episode" not in roles.single and "step" not in roles.single:
        episodes.last |= differs
    if differs.sum() > _MOST_MISMATCHES * len(differs):
        doubts.append(
            f"In {differs.mean():.0%} of the rows the next values are not those of the following row, so the rows seem"
            " to be in no order, and the start states are unknown. Add the columns episode and step."
        )
        warn_about_file(f"{doubts[0][0].lower()}{doubts[0][1:]} Learning needs no order.", AmbiguousInputWarning)
    elif differs.any():
        notes["breaks"] = f"{differs.sum():,} rows have next values that are not those of the following row"
    return linked, doubts


def _usable(
    table: Table,
    roles: Roles,
    features: list[Feature],
    lacking: dict[str, Flags],
    episodes: Episodes,
    notes: dict[str, str],
) -> Flags:
    """Leave out the rows that lack a value or a successor, and say so."""
    places, no_successor = np.arange(len(episodes.last))[episodes.order], np.zeros(len(episodes.last), bool)
    for (name, following), feature in zip(roles.features.items(), features, strict=True):
        lacking[name] = is_missing(feature.values)
        unknown = is_missing(feature.next_values) & ~episodes.terminated
        no_successor |= unknown
        if following:
            lacking[following] = unknown & ~episodes.last
        lacking = {name: rows for name, rows in lacking.items() if rows.any()}
    incomplete = np.logical_or.reduce([np.zeros_like(no_successor), *lacking.values()]) & ~episodes.closing
    if incomplete.any():
        worst = max(lacking, key=lambda name: (lacking[name] & incomplete).sum())
        place = table.place(places[lacking[worst] & incomplete].min())
        if incomplete.mean() > MOST_INCOMPLETE:
            raise ModelError(
                f"{place}: {worst} is missing, and {incomplete.mean():.0%} of the rows lack a value. Up to"
                f" {MOST_INCOMPLETE:.0%} are left out. {_how_to_fill(worst, roles)}"
            )
        notes["missing values"] = words = f"rows left out: {incomplete.sum():,}, such as {place}, which lacks {worst}"
        warn_about_file(f"some values are missing; {words}.", UnusedInputWarning)
    no_successor &= ~incomplete & ~episodes.closing
    if no_successor.any():
        notes["no successor"] = words = (
            f"rows left out: {no_successor.sum():,}, such as {table.place(places[no_successor].min())}, which has no"
            " next values and did not terminate"
        )
        if "terminated" not in roles.single and (no_successor & episodes.last).sum() > 1:
            fix = "If episodes really end at their last rows, add data.last_row=terminated"
            warn_about_file(f"{words}. {fix}.", AmbiguousInputWarning)
    return np.asarray(~(incomplete | no_successor | episodes.closing))


def _how_to_fill(name: str, roles: Roles) -> str:
    if name in roles.action:
        return "If a blank means that nothing was done, write a name for that, such as wait."
    if name == roles.single["reward"]:
        return "If a blank means no reward, write 0."
    return f"Fill them in, or do without it: {override('ignore', [*roles.ignored, name])}"


def _require_rewards(reward: NDArray[np.float64], kept: Flags) -> None:
    fix = "If episodes really end at their last rows, add data.last_row=terminated. If not, add columns of next values."
    if not kept.any():
        raise ModelError(f"none of its rows is a whole transition. {fix}")
    if not reward[kept].any() and np.nan_to_num(reward).any():
        raise ModelError(f"all of its rewards are in rows that have no successor and did not terminate. {fix}")
