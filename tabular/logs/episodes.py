"""Putting a log's rows in order, and finding where its episodes begin and end."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tabular.arrays.columns import may_include_timeouts, plain_name, warn_about_file
from tabular.errors import AmbiguousInputWarning, ModelError
from tabular.files.text import flag
from tabular.logs.headings import override
from tabular.logs.options import Options
from tabular.logs.roles import Roles
from tabular.logs.table import Table
from tabular.logs.texts import Flags

_NEARLY_ALL = 0.9
_LARGEST_COUNT = 2**24  # that float32 holds exactly


@dataclass
class Episodes:
    """Each array has an entry for each row, after the rows were put in `order`."""

    order: NDArray[np.intp] | slice
    terminated: Flags
    truncated: Flags
    last: Flags  # of its episode
    gap: Flags  # the step after this one is missing
    closing: Flags  # it has only the last observation of its episode
    counted: NDArray[Any] | None = None  # the log's own numbers for the steps
    note: str = ""

    @property
    def has_own_count(self) -> bool:
        """Whether the log numbers its steps, and starts alike in each episode."""
        if self.counted is None or np.ptp(self.counted[np.append(True, self.last[:-1])]):
            return False
        return bool(np.abs(self.counted).max() < _LARGEST_COUNT)

    def steps(self) -> NDArray[np.float32]:
        """By the log's own count, or else from 0."""
        if self.has_own_count:
            return np.asarray(self.counted, np.float32)
        first, rows = np.append(True, self.last[:-1]), np.arange(len(self.last))
        return np.asarray(rows - np.maximum.accumulate(rows * first), np.float32)

    def end_as(self, options: Options) -> None:
        if options.last_row == "terminated":
            self.terminated |= self.last | np.append(self.closing[1:], False)
        if options.time_limit:
            steps = self.steps()
            at_the_limit = steps >= steps[~self.closing].max()
            self.truncated |= self.terminated & at_the_limit
            self.terminated &= ~at_the_limit


def single_steps(rows: int) -> Episodes:
    terminated, last = np.ones((2, rows), bool)
    truncated, gap, closing = np.zeros((3, rows), bool)
    return Episodes(slice(None), terminated, truncated, last, gap, closing)


def find_episodes(table: Table, roles: Roles, has_action: Flags) -> Episodes:
    terminated, truncated = (read_flags(table, roles.single.get(role)) for role in ("terminated", "truncated"))
    terminated, truncated = _without_timeouts(table, roles.single.get("terminated", ""), terminated, truncated)
    ended = terminated | truncated
    if "episode" in roles.single:  # under a short heading, it was not yet taken as names
        table.columns[roles.single["episode"]] = table.names(roles.single["episode"])
    episode, step = (_complete(table, roles.single.get(role)) for role in ("episode", "step"))
    counted = None
    episode = np.zeros(len(ended), np.int8) if episode is None else episode
    if step is not None and roles.clock:
        _complete(table, roles.clock)
        step = table.columns[roles.single["step"]].values + table.columns[roles.clock].values
    is_paired, note = roles.are_paired, ""
    restarts = gap = np.zeros(len(ended), bool)
    if step is not None:
        order, restarts = _by_step(table, roles, episode, step, ended)
        if isinstance(order, np.ndarray):
            keys = roles.single.get("episode"), roles.single["step"], roles.clock
            note = f"sorted by {', then '.join(filter(None, keys))}"
    elif _changes_only_at_ends(episode, ended | ~has_action):
        order = slice(None)
    else:
        order = _sorted(episode)
    terminated, ended, has_action = terminated[order], ended[order], has_action[order]
    last = np.append(episode[order][1:] != episode[order][:-1], True) | restarts

    closing = ~has_action & _after(has_action & ~last) & (last | ended | _after(ended))
    before_closing = np.append(closing[1:], False)
    terminated |= np.append((terminated & closing)[1:], False)
    ends_early = ended & ~last & ~before_closing & ~closing
    if step is None and not is_paired and isinstance(order, np.ndarray) and ends_early.any():
        raise ModelError(
            f"{table.place(order[ends_early.argmax()])}: the episode ends here, and yet more of its rows follow. Sort"
            " the rows, or add a column `step` that gives their order."
        )
    last |= (ended & ~before_closing) | closing
    if step is not None and not table.columns[roles.single["step"]].is_time:
        counted = step[order]
        gap = _gaps(counted, last)
    return Episodes(order, terminated, truncated[order], last, gap, closing, counted, note)


def _without_timeouts(table: Table, heading: str, terminated: Flags, truncated: Flags) -> tuple[Flags, Flags]:
    """The two flags, so that no row has both. `heading` is that of the column `terminated`."""
    # Stable-Baselines3's `dones` is true at every timeout. D4RL's `terminals` and Gymnasium's flag are not.
    if may_include_timeouts(heading) and truncated.any() and terminated[truncated].all():
        if plain_name(heading) != "dones" and "truncated" not in table.source.roles:
            warn_about_file(
                f"every truncated row is also {heading!r}, so those were read as timeouts, which don't"
                " terminate. If they did terminate, call that column terminated.",
                AmbiguousInputWarning,
            )
        terminated &= ~truncated
    return terminated, truncated & ~terminated


def _after(flags: Flags) -> Flags:
    return np.append(False, flags[:-1])


def read_flags(table: Table, name: str | None) -> Flags:
    """A blank is false."""
    if name is None:
        return np.zeros(table.rows, bool)
    column = table.columns[name]
    table.require_readable(column)
    values = column.values
    if column.labels is not None:
        values = np.array([*map(_flag_or_2, column.labels), 0], np.int8)[values]

    def explain(row: int) -> str:
        return f"{name} is {table.cell(name, row)!r:.100}. Write true or false."

    table.refuse((values != 0) & (values != 1) & ~column.missing, explain)
    return np.asarray(values == 1)


def _flag_or_2(label: Any) -> int:
    try:
        return flag("", str(label))
    except ModelError:
        return 2


def _complete(table: Table, name: str | None) -> NDArray[Any] | None:
    if name is None:
        return None
    column = table.columns[name]
    table.require_readable(column)
    fix = "Fill it in, or remove the row if it holds totals or units"
    table.refuse(column.missing, f"{name} is missing, so the row has no place among the others. {fix}.")
    if column.labels is None:
        table.refuse(np.isinf(column.values), f"{name} is infinite.")
    return column.keys


def _changes_only_at_ends(episode: NDArray[Any], ended: Flags) -> bool:
    """Then the file's order is right, even if two logs were joined that use the same ids."""
    changes = episode[1:] != episode[:-1]
    return bool(ended[:-1][changes].sum() >= _NEARLY_ALL * changes.sum())


def _sorted(episode: NDArray[Any]) -> NDArray[np.intp]:
    return np.argsort(episode, kind="stable")


def _by_step(
    table: Table, roles: Roles, episode: NDArray[Any], step: NDArray[Any], ended: Flags
) -> tuple[NDArray[np.intp] | slice, Flags]:
    """The order, and the rows after which the steps begin again. They do if no id tells two episodes apart."""
    name, nowhere = roles.single["step"], np.zeros(len(step), bool)
    if table.columns[name].labels is not None:
        raise ModelError(f"{name} can't order the rows, since it is text. Use numbers, or dates such as 2024-01-31.")
    if ((episode[1:] > episode[:-1]) | ((episode[1:] == episode[:-1]) & (step[1:] > step[:-1]))).all():
        return slice(None), nowhere
    order = np.lexsort((step, episode))
    tied = nowhere.copy()
    tied[order[1:]] = (np.diff(episode[order]) == 0) & (np.diff(step[order]) == 0)
    if not tied.any():
        return order, nowhere
    if table.columns[name].is_time and "episode" in roles.single:
        # The file's order settles a tie only if it is right otherwise.
        if not roles.are_paired and not np.array_equal(order, _sorted(episode)):
            table.refuse(
                tied,
                f"this {name} comes twice in its episode, and the file is not sorted by it, so the order of the two"
                " rows is unknown. Remove the double, sort the file, or add a column `step`.",
            )
        return order, nowhere
    order = _sorted(episode)
    restarts = np.append((np.diff(episode[order]) == 0) & (np.diff(step[order]) <= 0), False)
    unexplained = nowhere.copy()
    unexplained[order] = _after(restarts & ~ended[order]) & (step[order] != step.min())
    table.refuse(
        unexplained,
        f"this {name} comes twice in its episode, or too late. Remove the double, name the column that tells episodes"
        f" apart with data.episode=NAME, or keep the file's order with {override('ignore', [name])}. If each row is a"
        " decision of its own, add data.single_step=true.",
    )
    return (slice(None) if (np.diff(order) > 0).all() else order), restarts


def _gaps(step: NDArray[Any], last: Flags) -> Flags:
    """Where steps rise evenly nearly everywhere, a larger rise means that rows are missing."""
    rise = np.append(np.diff(step), 0).astype(float)
    usual = rise[~last].min(initial=np.inf)
    return np.asarray(~last & (rise > 1.5 * usual) & ((rise[~last] == usual).sum() >= 0.5 * (~last).sum()))
