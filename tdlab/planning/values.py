"""A planner's answer as CSV."""

import csv
from itertools import repeat
from pathlib import Path

from tabular import FittedValues, Solution
from tabular.files import policy_table
from tabular.files.text import as_cell
from tdlab.runs.folder import PLAN, VALUES, replacing

MOST_PLAN_ROWS = 1_000_000


def write_values(folder: Path, answer: Solution | FittedValues) -> None:
    """Write values.csv and, for a finite horizon, plan.csv, which has the same rows for every time step."""
    if isinstance(answer, FittedValues):
        points, actions = list(map(tuple, answer.states.tolist())), answer.policy.q_table(answer.states).argmax(axis=1)
        policy_table.write_values(folder / VALUES, points, answer.policy.spaces.action_names, answer.values, actions)
        return
    mdp, plan, values = answer.mdp, answer.policy_by_step, answer.values_by_step
    policy_table.write_values(folder / VALUES, mdp.states, mdp.actions, answer.values, answer.policy)
    if plan is not None and values is not None and plan.size <= MOST_PLAN_ROWS:
        states, cells = list(map(as_cell, mdp.states)), [*map(as_cell, mdp.actions), ""]  # −1 is no action
        with replacing(folder / PLAN) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["step", "state", "value", "action"])
            for step, policy in enumerate(plan):
                writer.writerows(zip(repeat(step), states, values[step].tolist(), [cells[action] for action in policy]))
