"""What an exported policy.py does beside a network's `operations`. It has copies of the functions that it needs."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from dqn.spaces.columns import FLAGS, label_key


def array(dtype: str, shape: tuple[int, ...], text: str) -> np.ndarray:
    return np.array(text.split(), dtype).reshape(shape)


def numbers(part: Any, count: int) -> np.ndarray:
    found = np.asarray(part, float).ravel()
    if len(found) != count:
        raise ValueError(f"{part!r:.200} should have {count} entries.")
    return found


def table(rows: Any, width: int) -> np.ndarray:
    return np.asarray(rows, float).reshape(len(rows), width)


def read_row(row: Any, names: list[str], categories: list[Any], defaults: Mapping[str, float]) -> np.ndarray:
    """A row has the features under their names, or in their order. A category that the log never had becomes -1."""
    row = row._asdict() if hasattr(row, "_asdict") else row
    if not hasattr(row, "keys"):
        row = dict(enumerate(np.ravel(np.asarray(row, object))))
        if not len(names) - len(defaults) <= len(row) <= len(names):
            raise ValueError(f"A row needs a value for each of {names}.")
        row = {names[at]: cell for at, cell in row.items()}
    found = []
    for name, positions in zip(names, categories, strict=True):
        cell = cell_of(row, name, defaults)
        if positions is None:
            cell = cell.total_seconds() if hasattr(cell, "total_seconds") else cell
            found.append(FLAGS.get(cell.strip().lower(), cell) if isinstance(cell, str) else cell)
        elif label_key(cell) not in positions and (cell is None or label_key(cell) in ("", "nan", "<NA>", "NaT")):
            raise ValueError(f"{name!r} is missing in the row.")
        else:
            found.append(positions.get(label_key(cell), -1))
    return np.array(found, float)


def cell_of(row: Any, name: str, defaults: Mapping[str, float]) -> Any:
    """A feature such as position_2 may be that entry of an array called position."""
    whole, _, entry = name.rpartition("_")
    if name not in row and whole in row and entry.isdecimal():
        return np.ravel(row[whole])[int(entry)]
    if name not in row and name not in defaults:
        raise ValueError(f"The row has no {name!r}.")
    return row[name] if name in row else defaults[name]


def read_state(observation: Any, positions: Mapping[Any, int]) -> np.ndarray:
    """A state goes by its position or by its name."""
    name = observation.tolist() if isinstance(observation, np.ndarray | np.generic) else observation
    name = tuple(name) if isinstance(name, list) else name
    if not isinstance(name, int) and name not in positions:
        raise ValueError(f"There is no state {observation!r:.200}.")
    return np.array([name if isinstance(name, int) else positions[name]], float)


def split_set(context: list[np.ndarray], tables: list[np.ndarray], extra: int) -> tuple[np.ndarray, np.ndarray]:
    """The first `extra` rows, or the last if it is negative, belong to the context."""
    rows = np.hstack(tables)
    others, rows = (rows[:extra], rows[extra:]) if extra >= 0 else (rows[extra:], rows[:extra])
    return np.concatenate([each.ravel() for each in (*context, others)]), rows


def checked(x: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Each is finite, and a whole number within its range unless that is empty."""
    low, high = ranges
    is_good = np.where(low > high, np.abs(x) <= 3.4e38, (low <= x) & (x <= high) & (x == np.floor(x)))
    if not is_good.all():
        raise ValueError(f"The observation has {x[~is_good][0]}, which is not finite, or is none of its categories.")
    return x


def flags(mask: Any) -> np.ndarray:
    if isinstance(mask, Mapping):
        mask = list(mask.values())
    if isinstance(mask, tuple | list) and not all(map(np.isscalar, mask)):
        return np.concatenate(list(map(flags, mask)))
    return np.asarray(np.asarray(mask, float).ravel() != 0)


def in_order(mask: Any, form: Any) -> Any:
    """A mask that is nested as the action is, with its parts in the order of the action's."""
    if isinstance(mask, Mapping) and isinstance(form, dict) and "dict" in form:
        return [in_order(mask[key], part) for key, part in form["dict"]]
    return mask


def legal_actions(mask: Any, count: int, sizes: Sequence[int] = ()) -> np.ndarray:
    """A mask has a flag for each action, or for each value of each of its entries, which have those `sizes`."""
    legal = np.ones(count, bool) if mask is None else flags(mask)
    if mask is not None and len(sizes) > 1 and len(legal) == sum(sizes):
        return np.asarray(reduce(np.logical_and.outer, np.split(legal, np.cumsum(sizes[:-1]))).ravel())
    if len(legal) != count:
        raise ValueError(f"The mask must have {count} entries, not {mask!r:.200}.")
    return legal


def mask_in(observation: Any, count: int) -> Any:
    """That under "action_mask", or in a table's columns action_mask_0 and so on, or None."""
    if not hasattr(observation, "keys"):
        return None
    if "action_mask" in observation:
        return observation["action_mask"]
    names = [f"action_mask_{number}" for number in range(count if "action_mask_0" in observation else 0)]
    return [FLAGS.get(label_key(observation[name]), observation[name]) for name in names] or None


def legal_rows(mask: Any, rows: int, room: int, first: int, others: int) -> tuple[np.ndarray, np.ndarray]:
    """The legal actions and the rows that count. With no mask, at least `room` rows have an action."""
    size = max(rows, room if mask is None or not room else np.size(mask) - others)
    given = legal_actions(mask, size + others)
    legal = given.copy()
    legal[first + rows : first + size] = False
    return legal if legal.any() else given, np.flatnonzero(given[first : first + rows])


def in_action_order(values: np.ndarray, present: np.ndarray, count: int, first: int) -> np.ndarray:
    """From those of the rows that are `present`, and then those of the other actions."""
    ordered, others = np.zeros(count, np.float32), values[len(present) :]
    ordered[first + present] = values[: len(present)]
    ordered[:first], ordered[count - len(others) + first :] = others[:first], others[first:]
    return ordered


def best(values: np.ndarray, legal: np.ndarray, bounds: Sequence[int]) -> list[int]:
    """The place of the highest legal value between each two bounds. Of equal ones, it is the first."""
    if not np.isfinite(values[legal]).all():
        raise ValueError("The policy has no finite value for this observation.")
    if not np.logical_or.reduceat(legal, bounds[:-1]).all():
        raise ValueError("The mask allows no action.")
    ranked = np.where(legal, values, -np.inf)
    return [first + int(ranked[first : bounds[at + 1]].argmax()) for at, first in enumerate(bounds[:-1])]


def remember(state: np.ndarray, choice: list[int], count: int, first: int, core: np.ndarray) -> None:
    """The state is the last action, one-hot, without those of rows from `first` on, and then the core's own."""
    taken, own = np.isin(np.arange(count), choice), len(state) - len(core)
    state[:] = np.concatenate([taken[:first], taken[count - own + first :], core])


def assembled(form: Any, entries: Iterator[Any]) -> Any:
    """An action of that form, from the next entries."""
    if isinstance(form, dict) and "tuple" in form:
        return tuple(assembled(part, entries) for part in form["tuple"])
    if isinstance(form, dict):
        return {key: assembled(part, entries) for key, part in form["dict"]}
    if form is None:
        return int(next(entries))
    return np.reshape(np.array([next(entries) for _ in np.ndindex(form[0])], form[1]), form[0])


def one_hot(x: np.ndarray, sizes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """A feature with a size above 0 becomes so many flags, each for whether it equals that one's level."""
    widths = np.maximum(sizes, 1)
    wide = x.repeat(widths, axis=-1)
    return np.where((sizes > 0).repeat(widths), wide == levels, wide)


def standardize(x: np.ndarray, mean: np.ndarray, scale: np.ndarray, limit: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(np.maximum((x - mean) * scale, -limit), limit), np.float32)


def cell(x: np.ndarray, low: np.ndarray, span: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The number of the grid's cell. Values beyond the grid are in its outermost cells."""
    places = np.clip((x - low) * sizes / span, 0, sizes - 1).astype(int)
    return np.array([np.ravel_multi_index(tuple(places), tuple(sizes))], float)


def find_row(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The number of the row that equals `x`, or else the number of rows."""
    return np.array([np.append((rows == x.astype(np.float32)).all(axis=1), True).argmax()], float)


def planned_first(ranks: np.ndarray, plan: np.ndarray, step: int) -> np.ndarray:
    return np.where(np.arange(len(ranks)) == plan[step], ranks + len(ranks), ranks)


def tree_inputs(
    x: np.ndarray, sources: np.ndarray, origins: np.ndarray, firsts: np.ndarray, tables: np.ndarray
) -> np.ndarray:
    """A feature's distance from its origin or, if it has a first place in `tables`, its category's entry there."""
    inputs, is_category = x[sources] - origins, firsts >= 0
    inputs[is_category] = tables[firsts[is_category] + inputs[is_category].astype(int)]
    return np.asarray(inputs, np.float32)


def sum_of_leaves(
    x: np.ndarray, roots: np.ndarray, split: np.ndarray, threshold: np.ndarray, children: np.ndarray, value: np.ndarray
) -> np.ndarray:
    """Each tree goes to a node's second child where its input is above the threshold. A leaf's split is -1."""
    nodes = roots
    while (split[nodes] >= 0).any():
        below = children[nodes, (x[split[nodes]] > threshold[nodes]).astype(int)]
        nodes = np.where(split[nodes] >= 0, below, nodes)
    return np.asarray(value[nodes].sum(axis=0, dtype=float))


def labelled(values: np.ndarray, categories: list[Any]) -> list[Any]:
    """With each category's label as text, in place of its position."""
    pairs = zip(values.tolist(), categories, strict=True)
    return [[*positions, None][int(value)] if positions else value for value, positions in pairs]


def preferred(order: Sequence[int], legal: np.ndarray, bounds: Sequence[int]) -> list[int]:
    """Between each two bounds, the first place in that order that is legal, or else the lowest legal one."""
    values = np.zeros(len(legal))
    values[list(order)] = np.arange(len(order), 0, -1)
    return best(values, legal, bounds)


def by_columns(row: Any, names: list[str]) -> list[float] | None:
    """The values of a log's row, or None if it is an environment's observation."""
    if not hasattr(row, "keys") or not all(name in row and np.ndim(row[name]) == 0 for name in names):
        return None
    return [float(row[name]) for name in names]
