"""Rows that only fill an episode up to a common length, as arrays of episodes by steps have them."""

import numpy as np
from numpy.typing import NDArray

from tabular.logs.episodes import read_flags
from tabular.logs.roles import Roles
from tabular.logs.table import Table
from tabular.logs.texts import Flags


def padding_rows(table: Table, roles: Roles) -> Flags:
    """Those after the end of their episode, if nothing happens in any of them.

    Otherwise an id is used again, as that of a worker is, and such rows are episodes of their own.
    """
    padding = np.zeros(table.rows, bool)
    ended = read_flags(table, roles.single.get("terminated")) | read_flags(table, roles.single.get("truncated"))
    if "episode" not in roles.single or ended.all() or not ended.any():
        return padding
    episode = table.columns[roles.single["episode"]].keys
    order = _order(episode, table.columns[roles.single["step"]].keys if "step" in roles.single else None)
    ended, begins = ended[order], np.append(True, np.diff(episode[order]) != 0)
    if not (ended[:-1] & ~begins[1:]).any():
        return padding
    ends_before = np.append(0, np.cumsum(ended)[:-1])
    is_late = ends_before > np.maximum.accumulate(np.where(begins, ends_before, 0))
    rows, before = order[is_late], order[np.flatnonzero(is_late) - 1]
    is_still, is_blank = np.ones((2, len(rows)), bool)
    for name in roles.features:
        values = np.nan_to_num(table.columns[name].values)
        is_still &= values[rows] == values[before]
        is_blank &= values[rows] <= 0
    is_first, has_more = ~np.append(False, is_late[:-1])[is_late], np.append(is_late[1:], False)[is_late]
    reward = np.nan_to_num(table.columns[roles.single["reward"]].values)
    is_idle = (reward[rows] == 0) | (is_still & (reward[rows] == reward[before]))
    is_one_closing_row = is_first.all() and table.columns[roles.action[0]].missing[rows].all()
    is_empty = ended[is_late] | is_still | (is_first & (has_more | is_blank))
    padding[rows] = (is_idle & is_empty).all() and not is_one_closing_row
    return padding


def _order(episode: NDArray, step: NDArray | None) -> NDArray[np.intp]:
    """Steps that come twice, as zeros in the padding do, say nothing of the order."""
    order = np.argsort(episode, kind="stable")
    is_within = np.diff(episode[order]) == 0
    if step is None or (np.diff(step[order])[is_within] >= 0).all():
        return order
    by_step = np.lexsort((step, episode))
    return by_step if np.diff(step[by_step])[is_within].all() else order
