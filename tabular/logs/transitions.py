"""From a table's rows to transitions: each row's successor, and the rows that can't be used."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tabular.arrays.columns import plain_name, warn_about_file
from tabular.arrays.validation import LARGEST_REWARD
from tabular.errors import AmbiguousInputWarning, ModelError, UnusedInputWarning
from tabular.logs.column import Column
from tabular.logs.episodes import Episodes
from tabular.logs.features import LARGEST, Feature, is_missing, read_feature, read_numbers
from tabular.logs.headings import override
from tabular.logs.roles import Roles
from tabular.logs.table import Table
from tabular.logs.texts import MISSING, Flags

MOST_INCOMPLETE = 0.2  # the share of the rows
_MOST_MISMATCHES = 0.2  # the share of the rows, beyond which they seem to be in no order
_SAME = 1e-4  # of a feature's range
_MOST_COUNT = 1e15


@dataclass
class Transitions:
    """A row for each, episode by episode. `notes` are lines for a summary, and `doubts` bear on any estimate.

    Attributes:
        action: The position of each among `actions`.
        first: Whether the row starts an episode.
        goes_on: Whether the next row is the next step of the same episode.
        step: The row's step, by the log's own count or else from 0.
        place: The row's position in the table.
        probability: That of each action under the logging policy, if it is known.
        masks: The legal actions before and after each step, of shape (rows, 2, actions), if they are known.
        subject: A number for each customer or the like, whose episodes are not independent.
        count: How often the transition happened, if not once.
        cells: By feature, its distinct values, and an Arrow array of what the log has for each. They may be left out.
    """

    features: dict[str, Feature]
    actions: list[Any]
    action: NDArray[np.integer]
    reward: NDArray[np.float64]
    terminated: Flags
    first: Flags
    goes_on: Flags
    step: NDArray[np.float32]
    place: NDArray[np.intp]
    probability: NDArray[np.floating] | None = None
    masks: Flags | None = None
    subject: NDArray[np.intp] | None = None
    count: NDArray[np.float64] | None = None
    has_own_count: bool = False  # of the steps
    cells: dict[str, tuple[NDArray[Any], Any]] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.action)

    def take(self, rows: NDArray[np.intp]) -> Self:
        features = {
            name: each._replace(values=each.values[rows], next_values=each.next_values[rows])
            for name, each in self.features.items()
        }
        arrays: dict[str, Any] = {name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        arrays["goes_on"] &= np.append(np.diff(rows) == 1, False)
        return replace(self, features=features, **arrays)

    @property
    def lacks_successor(self) -> Flags:
        """Whether it goes on to a state that is unknown."""
        missing = np.zeros(len(self), bool)
        for feature in self.features.values():
            missing |= is_missing(feature.next_values)
        return missing & ~self.terminated


def every_row(table: Table, roles: Roles, actions: Column, episodes: Episodes, *, is_finite: bool) -> Transitions:
    """In the order of the episodes, with NaN or MISSING for what is unknown."""
    order, place = episodes.order, np.arange(table.rows)[episodes.order]
    reward = read_numbers(table, roles.single["reward"], most=LARGEST_REWARD if is_finite else LARGEST)
    extras: dict[str, Any] = {"masks": _masks(table, roles, episodes)}
    for role, read in ("probability", _probabilities), ("subject", _subjects), ("count", _counts):
        extras[role] = read(table, roles.single[role], actions)[order] if role in roles.single else None
    terminated, features = np.empty_like(episodes.terminated), {}
    terminated[order] = episodes.terminated
    for name, following in roles.features.items():
        feature = read_feature(table, name, roles, terminated, is_finite=is_finite)
        values = feature.values[order]
        next_values = feature.next_values[order] if following else _from_next_row(values, episodes, roles)
        features[name] = feature._replace(values=values, next_values=next_values)
    notes, doubts = {"order": episodes.note} if episodes.note else {}, list[str]()
    linked = ~episodes.last & ~episodes.gap if is_finite else _links(features, roles, episodes, notes, doubts)
    first = np.append(True, episodes.last[:-1])
    return Transitions(
        *(features, list(actions.labels or ()), actions.values[order], reward[order].astype(float)),
        terminated=episodes.terminated,
        first=first,
        goes_on=linked & ~episodes.terminated,
        step=episodes.steps(),
        has_own_count=episodes.has_own_count,
        place=place,
        notes=notes,
        doubts=doubts,
        **extras,
    )


def _probabilities(table: Table, name: str, actions: Column) -> NDArray[np.floating]:
    values = given = read_numbers(table, name)
    if "log" in plain_name(name).replace("logg", "") and not (values > 0).any():
        values = np.exp(values)
    table.refuse(
        ~((values > 0) & (values <= 1 + 1e-6)) & ~actions.missing,
        lambda row: (
            f"{name} is {given[row]:g}, and the probability of an action that was taken is above 0 and at"
            f" most 1. If it is something else, add {override('ignore', [name])} or name it in data.features."
        ),
    )
    return values


def _subjects(table: Table, name: str, actions: Column) -> NDArray[np.intp]:
    """A row without one is a subject of its own."""
    column = table.names(name)
    numbers = np.unique(column.keys, return_inverse=True)[1]
    return np.where(column.missing, numbers.max() + np.cumsum(column.missing), numbers)


def _counts(table: Table, name: str, actions: Column) -> NDArray[np.float64]:
    values = read_numbers(table, name).astype(float)
    table.refuse(
        ~((values >= 0) & (values <= _MOST_COUNT) & (values == np.floor(values))),
        lambda row: f"the count is {table.cell(name, row)!r}. It must be a whole number from 0 to {_MOST_COUNT:g}.",
    )
    return values


def _masks(table: Table, roles: Roles, episodes: Episodes) -> Flags | None:
    """By the columns action_mask_0 and so on. Without next ones, an episode's last step may lead to any action."""
    if not roles.masks:
        return None
    masks = np.ones((table.rows, 2, len(roles.masks)), bool)
    for at, (name, following) in enumerate(roles.masks.items()):
        masks[:, 0, at] = read_numbers(table, name)[episodes.order] != 0
        if following:
            masks[:, 1, at] = read_numbers(table, following)[episodes.order] != 0
        else:
            masks[:-1, 1, at] = masks[1:, 0, at] | episodes.last[:-1]
    masks[~masks.any(axis=2)] = True
    return masks


def _from_next_row(values: NDArray[Any], episodes: Episodes, roles: Roles) -> NDArray[Any]:
    """Beside features that have next values, one that never changes within an episode stays so after its last row."""
    following, unknown = np.roll(values, -1), episodes.last | episodes.gap
    is_constant = any(roles.features.values()) and bool(((following == values) | episodes.last).all())
    following[unknown] = values[unknown] if is_constant else np.nan if values.dtype.kind == "f" else MISSING
    return following


def _links(
    features: dict[str, Feature], roles: Roles, episodes: Episodes, notes: dict[str, str], doubts: list[str]
) -> Flags:
    """Whether the next row is each row's next step. Without ids, an episode also ends where it is not."""
    differs = np.zeros(len(episodes.last), bool)
    for name, feature in features.items():
        if roles.features[name]:
            spread = 0 if feature.labels else np.fmax.reduce(feature.values) - np.fmin.reduce(feature.values)
            differs[:-1] |= np.abs(feature.next_values[:-1] - feature.values[1:]) > _SAME * spread
    differs &= ~episodes.last & ~episodes.gap
    linked = ~episodes.last & ~episodes.gap & ~differs
    if not roles.lists_episodes:
        episodes.last |= differs
    if differs.sum() > _MOST_MISMATCHES * len(differs):
        doubts.append(
            f"In {differs.mean():.0%} of the rows the next values are not those of the following row, so the rows seem"
            " to be in no order, and the start states are unknown. Add the columns episode and step."
        )
        warn_about_file(f"{doubts[0][0].lower()}{doubts[0][1:]} Learning needs no order.", AmbiguousInputWarning)
    elif differs.any():
        notes["breaks"] = f"{differs.sum():,} rows have next values that are not those of the following row"
    return linked


def end_at_states_without_rows(rows: Transitions, episodes: Episodes) -> None:
    """In a list of transitions between named states that has no `terminated`, those are the terminal ones."""
    (state,) = rows.features.values()
    happened = slice(None) if rows.count is None else rows.count > 0
    rows.terminated |= ~np.isin(state.next_values, state.values[happened]) & ~episodes.truncated


def incomplete_rows(table: Table, roles: Roles, rows: Transitions, episodes: Episodes, *, is_finite: bool) -> Flags:
    """Those that lack a value. They are left out with a warning, unless they are too many or the model is finite."""
    lacking = {roles.action[0]: is_missing(rows.action), roles.single["reward"]: np.isnan(rows.reward)}
    may_lack_next = rows.terminated | (episodes.truncated if is_finite else episodes.last)
    for name, following in roles.features.items():
        own = {name: is_missing(rows.features[name].values)}
        own |= {following: is_missing(rows.features[name].next_values) & ~may_lack_next} if following else {}
        lacking |= {each: missing for each, missing in own.items() if missing.any()}
    incomplete = np.logical_or.reduce(list(lacking.values())) & ~episodes.closing
    if incomplete.any():
        worst = max(lacking, key=lambda name: (lacking[name] & incomplete).sum())
        place = table.place(rows.place[lacking[worst] & incomplete].min())
        if is_finite:
            raise ModelError(f"{place}: the {worst} is missing. Fill it in, or remove the row.")
        if incomplete.mean() > MOST_INCOMPLETE:
            raise ModelError(
                f"{place}: {worst} is missing, and {incomplete.mean():.0%} of the rows lack a value. Up to"
                f" {MOST_INCOMPLETE:.0%} are left out. {_how_to_fill(worst, roles)}"
            )
        rows.notes["missing values"] = f"rows left out: {incomplete.sum():,}, such as {place}, which lacks {worst}"
        warn_about_file(f"some values are missing; {rows.notes['missing values']}.", UnusedInputWarning)
    return np.asarray(incomplete | episodes.closing)


def whole_transitions(
    table: Table, roles: Roles, rows: Transitions, unusable: Flags
) -> tuple[Transitions, NDArray[np.float64]]:
    """Without the rows that are `unusable` or have no successor. Also gives the episodes' undiscounted returns."""
    no_successor = rows.lacks_successor & ~unusable
    if no_successor.any():
        rows.notes["no successor"] = words = (
            f"rows left out: {no_successor.sum():,}, such as {table.place(rows.place[no_successor].min())}, which has"
            " no next values and did not terminate"
        )
        if "terminated" not in roles.single and (no_successor & np.append(rows.first[1:], True)).sum() > 1:
            fix = "If episodes really end at their last rows, add data.last_row=terminated"
            warn_about_file(f"{words}. {fix}.", AmbiguousInputWarning)
    kept = ~unusable & ~no_successor & (True if rows.count is None else rows.count > 0)
    _require_rewards(rows.reward, kept)
    for feature in rows.features.values():  # where an episode terminated, they change no value
        unknown = is_missing(feature.next_values)
        feature.next_values[unknown] = feature.values[unknown]
    starts = np.flatnonzero(rows.first)
    returns = np.add.reduceat(np.nan_to_num(rows.reward), starts)[np.logical_or.reduceat(kept, starts)]
    if not (rows.first & kept).any():
        rows.first = kept & (np.cumsum(kept) == 1)
    return rows if kept.all() else rows.take(np.flatnonzero(kept)), returns


def _how_to_fill(name: str, roles: Roles) -> str:
    if name in roles.action:
        return "If a blank means that nothing was done, write a name for that, such as wait."
    if name == roles.single["reward"]:
        return "If a blank means no reward, write 0."
    return f"Fill them in, or do without it: {override('ignore', [*roles.ignored, name])}"


def _require_rewards(reward: NDArray[np.float64], kept: Flags) -> None:
    fix = (
        "If each row is a decision of its own, add data.single_step=true. If episodes really end at their last rows,"
        " add data.last_row=terminated. If not, add columns of next values."
    )
    if not kept.any():
        raise ModelError(f"none of its rows is a whole transition. {fix}")
    if not reward[kept].any() and np.nan_to_num(reward).any():
        raise ModelError(f"all of its rewards are in rows that have no successor and did not terminate. {fix}")
