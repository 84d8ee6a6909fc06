"""A Pareto front, as a PNG."""

from pathlib import Path
from typing import Any

import numpy as np

from tabular import Front
from tabular.arrays.tables import Floats
from tdlab.plots.figures import plain_axes, save_figure

_COLOUR = "#1f4e79"
_MOST_LABELS = 15


def draw_front(path: Path, title: str, front: Front, corner: Floats, reference: Any) -> None:
    """Two objectives are the axes. More stand side by side, with a line for each point."""
    names = front.momdp.objectives
    if len(names) == 2:
        axes = plain_axes(title, *names)
        _plane(axes, front.points, corner, reference)
    else:
        axes = plain_axes(title, "", "from the worst point to the best")
        _side_by_side(axes, front.points, names)
    save_figure(axes.figure, path)


def _plane(axes: Any, points: Floats, corner: Floats, reference: Any) -> None:
    above = points[(points > corner).all(axis=1)]
    if len(above):
        x, y = np.vstack([(corner[0], above[0, 1]), above]).T
        axes.fill_between(x, y, corner[1], step="pre", color=_COLOUR, alpha=0.12, linewidth=0, label="hypervolume")
    if reference is not None:
        axes.plot(*np.transpose(reference), "o", color="#d9730d", fillstyle="none", markersize=10, label="reference")
    axes.plot(*points.T, "o", color=_COLOUR, markersize=5 if len(points) < 100 else 2, label="policies")
    for point in points if len(points) <= _MOST_LABELS else ():
        axes.annotate("{:.4g}, {:.4g}".format(*point), point, (7, 3), textcoords="offset points", size=8)
    axes.margins(x=0.12)
    axes.legend(frameon=False, loc="upper right")


def _side_by_side(axes: Any, points: Floats, names: list[str]) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    axes.plot(((points - low) / np.where(high > low, high - low, 1)).T, "o-", color=_COLOUR, alpha=0.5, markersize=3)
    labels = [f"{name}\n{least:.4g} to {most:.4g}" for name, least, most in zip(names, low, high, strict=True)]
    axes.set_xticks(range(len(names)), labels, parse_math=False)
    axes.set_yticks([])
