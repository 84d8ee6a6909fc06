"""States and actions have numbers from 0, which index every array, and names, which may be anything hashable."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from tabular.arrays.sequences import as_items, flattened, is_pandas
from tabular.errors import ModelError, did_you_mean

Names = Sequence[Any]


def as_names(what: str, names: Iterable[Hashable]) -> Names:
    """Check a list of names. Consecutive integers become a `range`, whose start an environment's space shares."""
    if isinstance(names, range) and names.step == 1:
        return names
    listed = [_plain(name) for name in as_items(names)]
    if listed and all(type(name) is int for name in listed):
        consecutive = range(listed[0], listed[0] + len(listed))
        if listed == list(consecutive) and abs(listed[0]) < 2**62:
            return consecutive
    if len(set(listed)) < len(listed):
        raise ModelError(f"the {what} {Counter(listed).most_common(1)[0][0]!r} is listed twice.")
    return listed


def _plain(name: Any) -> Any:
    if type(name) is tuple:
        return tuple(map(_plain, name))
    return name.item() if isinstance(name, np.generic) else name


def names_for(what: str, given: Iterable[Hashable] | None, count: int, matrix: str = "P") -> Names:
    """Return the `given` names, or the integers from 0 if there are none."""
    names = range(count) if given is None else as_names(what, given)
    if len(names) != count:
        raise ModelError(f"{matrix} has {count:,} {what}s, but {len(names):,} are named.")
    return names


def in_order(names: Iterable[Hashable]) -> list[Any]:
    """List each name once: integers in ascending order, and other names in order of first appearance."""
    try:
        distinct: list[Any] = list(dict.fromkeys(names))
    except TypeError as error:
        raise ModelError(f"a name must be a single value, such as a number, a string or a tuple ({error}).") from None
    return sorted(distinct) if all(isinstance(name, Integral) for name in distinct) else distinct


def numbering(what: str, names: Names) -> Callable[[Any], int]:
    """Return the function from a name to its position."""
    find = names.index if isinstance(names, range) else {name: n for n, name in enumerate(names)}.__getitem__

    def number(name: Any) -> int:
        try:
            whole = isinstance(name, np.integer) or (isinstance(name, float) and name.is_integer())
            return find(int(name) if whole else name)
        except (KeyError, TypeError, ValueError):
            raise ModelError(f"there is no {what} {name!r}.{did_you_mean(name, names)}") from None

    return number


def positions_of(what: str, names: Names, sequence: Iterable[Any]) -> NDArray[np.int32]:
    """Return the position of each name in a list, a Series, or an array or DataFrame of one column."""
    if not isinstance(sequence, Iterable):
        raise ModelError(f"a sequence of {what}s is needed, not {sequence!r}. Put them in a list.")
    sequence = flattened(sequence)
    if isinstance(sequence, np.ndarray):
        if sequence.ndim != 1 and not isinstance(names[0], tuple):
            raise ModelError(
                f"a sequence of {what}s must be one column, not of the shape {sequence.shape}. Select one."
            )
        counted = isinstance(names, range) and sequence.ndim == 1 and sequence.dtype.kind in "iu" and len(sequence)
        if counted and names[0] <= sequence.min() and sequence.max() <= names[-1]:
            return (sequence.astype(np.int64) - names[0] if names[0] else sequence).astype(np.int32)
        sequence = as_items(sequence)
    return np.fromiter(map(numbering(what, names), sequence), np.int32)


def names_at(names: Names, positions: NDArray[np.integer]) -> list[Any]:
    if isinstance(names, range):
        return cast(list[Any], (positions.astype(np.int64) + names.start if names.start else positions).tolist())
    return [names[position] for position in positions.tolist()]


def terminal_values(terminal: Any) -> Mapping[Any, float]:
    """Return a value for each terminal state, from None, one name, several names, or such a mapping."""
    if isinstance(terminal, Mapping):
        return terminal
    if is_pandas(terminal) and np.asarray(terminal).dtype.kind == "f":
        raise ModelError("terminal is a Series of floats. Pass .to_dict() for values by state, or .tolist() for names.")
    if isinstance(terminal, str) or not isinstance(terminal, Iterable):
        return {} if terminal is None else {terminal: 0.0}
    names = [_plain(name) for name in as_items(terminal)]
    if len(set(names)) < len(names) or any(isinstance(name, bool) for name in names):
        raise ModelError("terminal must name each state once. Only from_arrays takes a mask, which must be of bools.")
    return dict.fromkeys(names, 0.0)


def first_number(names: Names) -> int:
    """Return the integer that an environment uses for the first of these names."""
    return names.start if isinstance(names, range) else 0


def to_json(names: Names) -> Any:
    if isinstance(names, range):
        return {"start": names.start, "stop": names.stop}
    return [_storable(name) for name in names]


def _storable(name: Any) -> Any:
    if isinstance(name, tuple):
        return [_storable(part) for part in name]
    return name if name is None or isinstance(name, str | int | float) else str(name)


def from_json(what: str, stored: Any) -> Names:
    if isinstance(stored, dict):
        return range(stored["start"], stored["stop"])
    return as_names(what, map(_restored, stored))


def _restored(name: Any) -> Any:
    return tuple(map(_restored, name)) if isinstance(name, list) else name
