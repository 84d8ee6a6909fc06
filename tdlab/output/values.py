"""A solution as CSV."""

import csv
from collections.abc import Iterable, Sequence
from itertools import chain, repeat
from pathlib import Path

from tabular import Solution
from tabular.files.text import as_cell
from tdlab.output.folder import PLAN, VALUES, replacing

MOST_PLAN_ROWS = 1_000_000


def write_values(folder: Path, solution: Solution) -> None:
    """values.csv, and with a horizon plan.csv, which has those rows for every step."""
    mdp, plan, values = solution.mdp, solution.policy_by_step, solution.values_by_step
    actions = [*map(as_cell, mdp.actions), ""]  # −1 is no action
    chosen = (actions[action] for action in solution.policy.tolist())
    _write(folder / VALUES, [], zip(map(as_cell, mdp.states), solution.values.tolist(), chosen, strict=True))
    if plan is not None and values is not None and plan.size <= MOST_PLAN_ROWS:
        states = list(map(as_cell, mdp.states))
        steps = (
            zip(repeat(step), states, values[step].tolist(), [actions[action] for action in policy])
            for step, policy in enumerate(plan)
        )
        _write(folder / PLAN, ["step"], chain.from_iterable(steps))


def _write(path: Path, first_columns: list[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(chain([[*first_columns, "state", "value", "action"]], rows))
