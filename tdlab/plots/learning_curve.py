"""The learning curve, as a PNG."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tdlab.plots.figures import save_figure
from tdlab.plots.matches import draw_matches

_STYLES: dict[str, dict[str, Any]] = {
    "episode/return": {"label": "training, with exploration", "color": "#8fb3d9", "linewidth": 1.2},
    "eval/return": {"label": "greedy evaluation", "color": "#1f4e79", "marker": "o", "markersize": 4},
    "eval/final_return": {"label": "final policy, held-out seeds", "color": "#d9730d", "marker": "D", "linestyle": ""},
    "baseline/final_return": {"label": "baseline, held-out seeds", "color": "#444444", "marker": "x", "linestyle": ""},
    "eval/estimate": {"label": "estimate from the log", "color": "#1f4e79", "marker": "o", "markersize": 4},
    "eval/final_estimate": {"label": "final policy", "color": "#d9730d", "marker": "D", "linestyle": ""},
}
_PANELS = {  # each is drawn below the returns, if it was logged
    "train/best_action": "share of best arm",
    "train/total_regret": "regret so far",
    "truth/regret": "regret",
    "truth/q_error": "mean error of Q",
}


def draw_learning_curve(
    path: Path,
    title: str,
    history: Mapping[str, Sequence[tuple[int, float]]],
    *,
    is_offline: bool = False,
    estimate_interval: Sequence[float] | None = None,
) -> None:
    """Draw the returns over the steps, and the regret where it was logged. Nothing is drawn if no return was."""
    if history.get("game/random/return"):
        draw_matches(path, title, history)
        return
    if "train/total_regret" in history:  # a bandit's means over many runs, beside which one run's score would mislead
        history = {name: points for name, points in history.items() if name.startswith(("train/", "episode/"))}
    curves = {name: history[name] for name in _STYLES if history.get(name)}
    if not curves:
        return
    from matplotlib.figure import Figure  # half a second that a run's start needn't wait for

    panels = [name for name in _PANELS if name in history]
    heights = [3.3, *[1.3] * len(panels)]  # in inches
    below = 1.15 if "baseline/final_return" in curves else 0.9  # for the legend
    height = sum(heights) + 0.2 * len(panels) + below + 0.4
    figure = Figure(figsize=(7.5, height))
    margins = {"left": 0.12, "right": 0.96, "bottom": below / height, "top": 1 - 0.4 / height, "hspace": 0.12}
    column = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights, gridspec_kw=margins)[:, 0]
    for name, points in curves.items():
        column[0].plot(*zip(*points, strict=True), **_STYLES[name])
    if estimate_interval and "eval/final_estimate" in curves:
        step, colour = curves["eval/final_estimate"][-1][0], _STYLES["eval/final_estimate"]["color"]
        column[0].plot([step, step], estimate_interval, label="95% interval", color=colour, marker="_")
    for _, value in history.get("eval/logged_value", ())[-1:]:
        column[0].axhline(value, label="the logged behaviour", color="#777777", linestyle="--", linewidth=1)
    for _, value in history.get("baseline/return", history.get("baseline/final_return", ()))[-1:]:
        column[0].axhline(value, label="baseline", color="#444444", linestyle="--", linewidth=1)
    returns = "discounted return" if "eval/estimate" in curves else "return"
    for axes, name in zip(column[1:], panels, strict=True):
        axes.plot(
            *zip(*history[name], strict=True),
            color="#1f4e79",
            clip_on=False,
            marker="." if len(history[name]) < 50 else "",
        )
        axes.set_ylim(bottom=0)
        for step in (step for step, value in history[name] if value == math.inf):
            axes.text(step, 0.85, "∞", transform=axes.get_xaxis_transform(), ha="center", color="#1f4e79")
    for axes, label in zip(column, [returns, *map(_PANELS.get, panels)], strict=True):
        axes.set_ylabel(label)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    column[0].set_title(title, loc="left", parse_math=False)
    column[-1].set(xlabel="updates" if is_offline else "environment steps", xlim=(0, None))
    column[-1].locator_params("x", nbins=6)
    column[-1].xaxis.set_major_formatter("{x:,.0f}")
    figure.legend(loc="lower center", ncols=4 if estimate_interval else 3, frameon=False)
    save_figure(figure, path)
