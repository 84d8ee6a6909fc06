"""Values and actions over a continuous state of two numbers."""

from pathlib import Path
from typing import Any

import numpy as np

from tabular import FittedValues, Solution
from tdlab.plots.figures import save_figure

_POINTS = 120  # along a side, for fitted values
_MOST_NAMED_ACTIONS = 11


def draw_plane(path: Path, title: str, answer: Solution | FittedValues) -> None:
    """Draw the values and the greedy actions side by side. Nothing is drawn unless a state has two numbers."""
    spaces = answer.mdp.tables.spaces if isinstance(answer, Solution) else answer.policy.spaces
    if spaces is None or len(spaces.axes) != 2:
        return
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    if isinstance(answer, Solution):
        shape, values, actions = [axis.size for axis in spaces.axes], answer.values, answer.policy
    else:
        shape, ticks = [_POINTS] * 2, np.linspace(spaces.low, spaces.high, 2 * _POINTS + 1)[1::2]
        points = np.stack(np.meshgrid(*ticks.T, indexing="ij"), axis=-1).reshape(-1, 2)
        values, actions = answer.policy.values(points), answer.policy.q_table(points).argmax(axis=1)
    panels: list[Any] = [values, actions]
    figure, count = Figure(figsize=(10, 4.2), layout="constrained"), spaces.n_actions
    figure.suptitle(title, x=0.01, ha="left", parse_math=False)
    by_action = {"cmap": colormaps["coolwarm"].resampled(count), "vmin": -0.5, "vmax": count - 0.5}
    extent = np.column_stack([spaces.low, spaces.high]).ravel()
    for axes, label, table, colours in zip(
        figure.subplots(1, 2), ("value", "action"), panels, ({}, by_action), strict=True
    ):
        image = axes.imshow(np.reshape(table, shape).T, origin="lower", extent=extent, aspect="auto", **colours)
        axes.locator_params(nbins=6)
        axes.set(xlabel="observation[0]", ylabel="observation[1]")
        scale = figure.colorbar(image, label=label)
    named = range(0, count, -(-count // _MOST_NAMED_ACTIONS))
    scale.set_ticks(named, labels=[str(spaces.action_names[action]) for action in named])
    save_figure(figure, path)
