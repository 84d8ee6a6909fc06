"""The learning curve, as a PNG."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

_STYLES: dict[str, dict[str, Any]] = {
    "episode/return": {"label": "training, with exploration", "color": "#8fb3d9", "linewidth": 1.2},
    "eval/return": {"label": "greedy evaluation", "color": "#1f4e79", "marker": "o", "markersize": 4},
    "eval/final_return": {"label": "final policy, fresh seeds", "color": "#d9730d", "marker": "D", "linestyle": ""},
}


def draw_learning_curve(path: Path, title: str, history: Mapping[str, Sequence[tuple[int, float]]]) -> None:
    """Draws nothing if no return was logged."""
    curves = {name: points for name in _STYLES if (points := history.get(name))}
    if not curves:
        return
    from matplotlib.figure import Figure  # half a second that a run's start needn't wait for

    figure = Figure(figsize=(7.5, 4.6))
    axes = figure.add_axes((0.11, 0.2, 0.86, 0.71), xlabel="environment steps", ylabel="return")
    for name, points in curves.items():
        axes.plot(*zip(*points, strict=True), **_STYLES[name])
    axes.set_title(title, loc="left", parse_math=False)
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    figure.legend(loc="lower center", ncols=len(curves), frameon=False)
    save_figure(figure, path)


def save_figure(figure: Any, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(path, dpi=120)
