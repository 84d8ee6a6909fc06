"""A policy as a table of state, action and perhaps probability. A planner's values.csv is one."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from tabular.arrays.names import Names
from tabular.errors import ModelError, did_you_mean
from tabular.files.decoding import read_text
from tabular.files.delimited import read_table
from tabular.files.formats import naming_file, require_file, writing_csv
from tabular.files.text import Numbers, as_cell, naming

_COLUMNS = ("state", "value", "action")
_OWN_COLUMNS = r"value|q\(.*\)"  # which we write beside a policy, so that no warning need name them


def read_policy(given: str | os.PathLike[str], states: Names, actions: Names) -> dict[Any, dict[Any, float]]:
    """Read the probability of each action in each state, by their names."""
    policy: dict[Any, dict[Any, float]] = defaultdict(lambda: defaultdict(float))
    with naming_file(given) as path:
        require_file(path)
        if path.suffix == ".safetensors":
            raise ModelError("a policy to evaluate is a table. Give the run's values.csv.")
        columns, places, _ = read_table(read_text(path), ("state", "action"), ("probability",), _OWN_COLUMNS)
        state = _finder("state", states, columns["state"])
        action = _finder("action", actions, columns["action"])
        probabilities = columns.get("probability", ["1"] * len(places))
        number = Numbers()
        for place, where, what, probability in zip(
            places, columns["state"], columns["action"], probabilities, strict=True
        ):
            try:
                if what:
                    policy[state(where)][action(what)] += number("the probability", probability, small=True)
            except ModelError as error:
                raise ModelError(f"{place}{error}") from None
    return policy


def write_values(given: str | os.PathLike[str], states: Names, actions: Names, values: Any, policy: Any) -> None:
    """`values` and `policy` are arrays by state, and the action −1 is none."""
    with writing_csv(given, _COLUMNS) as writer:
        writer.writerows(_value_rows(states, actions, values, policy))


def write_q_table(given: str | os.PathLike[str], states: Names, actions: Names, q: Any, policy: Any) -> None:
    """Write the columns of `write_values`, and each action's Q-value, which is empty where it is illegal."""
    with writing_csv(given, [*_COLUMNS, *(f"q({action})" for action in actions)]) as writer:
        for row, values in zip(_value_rows(states, actions, q[range(len(q)), policy], policy), q, strict=True):
            writer.writerow([*row, *(value if value > -math.inf else "" for value in values.tolist())])


def _value_rows(states: Names, actions: Names, values: Any, policy: Any) -> Iterable[tuple[str, float, str]]:
    cells = [*map(as_cell, actions), ""]
    return zip(map(as_cell, states), values.tolist(), (cells[action] for action in policy.tolist()), strict=True)


def _finder(what: str, names: Names, texts: list[str]) -> Callable[[str], Any]:
    by_text = {str(name): name for name in names}
    tidy = naming(filter(None, texts))

    def find(text: str) -> Any:
        key = text if text in by_text else str(tidy(text))
        if key not in by_text:
            raise ModelError(f"the model has no {what} {text!r}.{did_you_mean(text, by_text)}")
        return by_text[key]

    return find
