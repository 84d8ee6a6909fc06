"""The value over the beliefs of a POMDP with two states."""

from pathlib import Path

import numpy as np

from tabular import BeliefSolution
from tdlab.plots.figures import plain_axes, save_figure

_BELIEFS = 801


def draw_beliefs(path: Path, title: str, solution: BeliefSolution) -> None:
    """Draw the value of each belief, coloured by its action. Nothing is drawn for more than two states."""
    states = solution.pomdp.states
    if len(states) != 2:
        return
    beliefs = np.linspace(0, 1, _BELIEFS)
    q = np.array([solution.policy.q_values([1 - belief, belief]) for belief in beliefs])
    best, chosen, axes = q.max(axis=1), q.argmax(axis=1), plain_axes(title, f"belief in {states[1]}", "value")
    lines = {}
    for action in np.unique(chosen):
        own = (chosen == action) | np.append(False, chosen[:-1] == action)  # on to the next one, so that lines meet
        [lines[action]] = axes.plot(beliefs, np.where(own, best, np.nan), linewidth=2.5)
    start = axes.plot(solution.pomdp.start[1], solution.start_value, "ko")
    labels = [*(str(solution.pomdp.actions[action]) for action in lines), "the start"]
    for text in axes.legend([*lines.values(), *start], labels, frameon=False).get_texts():
        text.set_parse_math(False)
    save_figure(axes.figure, path)
