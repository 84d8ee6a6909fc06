"""What a planner's run prints."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from rich.cells import cell_len, set_cell_size

from tabular import MDP, Solution
from tdlab.output.console import final_score_in_words
from tdlab.output.folder import VALUES
from tdlab.output.screen import Screen, where_to_look

_MOST_ROWS = 30
_WIDEST_NAME = 40
_PLAIN_SECONDS = 5  # between lines of progress


class PlanDisplay:
    def __init__(self) -> None:
        self._screen, self._printed_seconds = Screen(None), 0.0
        self.progress = self._screen.progress
        self.header = self._screen.section

    def evaluating(self) -> None:
        self._screen.status("evaluating")

    def iterated(self, iteration: int, seconds: float, residual: float, bound: float | None) -> None:
        error = "" if bound is None else f"  error at most {_rounded_up(bound)}"
        words = f"iteration {iteration:,}  residual {residual:.1e}{error}  {seconds:.0f} s"
        if self._screen.live:
            self._screen.status(words)
        elif seconds >= self._printed_seconds + _PLAIN_SECONDS:
            self._printed_seconds = seconds
            self._screen.line(words)

    def summary(self, result: Mapping[str, Any], horizon: int | None, folder: Path) -> None:
        bound, count = result["error_bound"], result["iterations"]
        rows = {"method": result["method"] + (f", at the first of {horizon:,} steps" if horizon else "")}
        rows["start value"] = f"{result['start_value']:.6f}"
        rows["error"] = "no bound" if bound is None else f"at most {_rounded_up(bound)}"
        rows |= {"note": result["note"]} if result["note"] else {}
        rows |= {"real return": final_score_in_words(result)} if "eval_return" in result else {}
        verdict = "Converged" if result["converged"] else "Not converged"
        title = f"{verdict} after {count:,} iteration{'s' * (count != 1)} and {result['solve_seconds']:.2f} s"
        self._screen.section(title, rows | where_to_look(folder))

    def table(self, solution: Solution) -> None:
        mdp, rows = solution.mdp, [("state", "value", "action")]
        shown = range(mdp.n_states if mdp.n_states <= _MOST_ROWS else _MOST_ROWS // 2)
        for state in shown:
            action = "-" if mdp.terminal[state] else _name(mdp.actions[solution.policy[state]])
            rows.append((_name(mdp.states[state]), f"{solution.values[state]:.6f}", action))
        names, values = (max(cell_len(row[column]) for row in rows) for column in (0, 1))
        self._screen.line("")
        for number, (name, value, action) in enumerate(rows):
            self._screen.line(f"  {set_cell_size(name, names)}  {value:>{values}}  {action}", "" if number else "cyan")
        if hidden := mdp.n_states - len(shown):
            self._screen.line(f"  and {hidden:,} more in {VALUES}")
        self._screen.line("")


def model_in_words(mdp: MDP) -> dict[str, str]:
    sizes = f"{mdp.n_states:,} states, {mdp.n_actions:,} actions, {mdp.matrix.nnz:,} transitions"
    rows = {"model": sizes, "gamma": f"{mdp.gamma:.12g}"}
    if len(ends := np.flatnonzero(mdp.terminal)):
        more = f" and {len(ends) - 8:,} more" * (len(ends) > 8)
        rows["terminal"] = ", ".join(_name(mdp.states[state]) for state in ends[:8]) + more
    return rows


def _name(name: object) -> str:
    return text if len(text := str(name)) <= _WIDEST_NAME else text[: _WIDEST_NAME - 3] + "..."


def _rounded_up(bound: float) -> str:
    """So that what is printed is still a bound."""
    if not 1e-300 < bound < math.inf:
        return f"{bound:g}"
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return f"{math.ceil(bound / unit) * unit:.2g}"
