"""An explanation as one page, with its two pictures."""

from html import escape
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tdlab.explaining import words
from tdlab.explaining.lessons import Visits
from tdlab.explaining.world import World
from tdlab.exports.inputs import Feature, Floats
from tdlab.report.page import page, section
from tdlab.report.style import COLOURS, Picture, shortened, styled

_DPI = 110
_MOST_BARS, _MOST_POINTS, _MOST_PANELS, _MOST_TICKS, _LABEL = 15, 4_000, 3, 20, 32


def explanation_page(found: words.Found, world: World, visits: Visits) -> str:
    with styled(10):
        bars = _bars(found)
        scatter = [_actions(found, world, visits)] if world.view.is_flat and found["importance"] else []
    sections = [section(*words.returns(found), []), section(*words.importance(found), [bars])]
    sections += [section("What it does", [], [], scatter)] if scatter else []
    if found["tree"]:
        path = f'<p class="quiet">As a Python rule, it is in {escape(found["tree"]["path"])}.</p>'
        sections += [section(*words.tree(found), []), f"<pre>{escape(found['tree']['text'])}</pre>", path]
    sections += [section(*words.baseline(found), [])] if found["baseline"] else []
    return page(f"What the policy of {found['run']} does", " ".join(words.summary(found)), sections, method="")


def _bars(found: words.Found) -> Picture:
    names = list(found["importance"])[:_MOST_BARS][::-1]
    lost, ends = (np.array([found[key][name] for name in names]) for key in ("importance", "importance_intervals"))
    figure = Figure(figsize=(6.5, 0.9 + 0.3 * len(names)))
    axes, ends = figure.subplots(), ends.reshape(-1, 2)
    colours = [COLOURS[0] if low > 0 else COLOURS[-1] for low, _ in ends]
    axes.barh(range(len(names)), lost, 0.65, color=colours, xerr=np.abs(ends.T - lost), ecolor="#1c2024")
    axes.set_yticks(range(len(names)), [shortened(name, _LABEL) for name in names])
    axes.set_xlabel("return lost without the feature")
    return Picture.of("importance", "The lines are 95% intervals. Grey bars show no clear loss.", figure, (), _DPI)


def _actions(found: words.Found, world: World, visits: Visits) -> Picture:
    """A panel for each of the action's first entries."""
    rng, actions, names = np.random.default_rng(0), world.actions, list(found["importance"])[:2]
    some = visits.take(rng.permutation(len(visits.q))[:_MOST_POINTS])
    columns = [(world.view.features[at], some.vectors[:, at]) for at, *_ in map(world.view.groups.__getitem__, names)]
    panels = list(zip(actions.entry_names, actions.axes, actions.entries(some.choices), strict=True))
    figure = Figure(figsize=(7, 1 + 3.4 * len(panels[:_MOST_PANELS]) ** 0.8))
    for axes, panel in zip(figure.subplots(len(panels[:_MOST_PANELS]), squeeze=False)[:, 0], panels, strict=False):
        _panel(axes, columns, *panel, rng)
    states = "rows of the log" if found["estimated"] else "states that it visits"
    caption = f"The policy's action in {len(some.q):,} {states}, over {' and '.join(names)}. Ties are spread a little."
    caption += f" Only the first {_MOST_PANELS} entries of the action are drawn." * (len(panels) > _MOST_PANELS)
    return Picture.of("actions", caption, figure, (), _DPI)


def _panel(axes: Any, columns: list[Any], title: str, values: Any, taken: Any, rng: np.random.Generator) -> None:
    """With one feature, the action is the second axis. Many ordered actions get a scale of colours."""
    texts = [f"{each:.4g}" if isinstance(each, float) else str(each) for each in values]
    numbers = np.array(values, float)[taken] if all(isinstance(each, Real) for each in values) else None
    own = (Feature(title, labels=texts), taken) if numbers is None else (Feature(title), numbers)
    x, y = (
        _placed(axis, each[0], each[1], rng)
        for axis, each in zip((axes.xaxis, axes.yaxis), [*columns, own], strict=False)
    )
    (kinds, counts), style = np.unique(taken, return_counts=True), {"s": 9, "lw": 0, "alpha": 0.7}
    if numbers is not None and len(kinds) >= len(COLOURS):
        axes.figure.colorbar(axes.scatter(x, y, c=numbers, **style), label=title)
        return
    usual = np.sort(kinds[np.argsort(-counts, kind="stable")[: len(COLOURS) - 1]]).tolist()
    axes.scatter(x, y, c=[COLOURS[usual.index(each) if each in usual else -1] for each in taken.tolist()], **style)
    shown = [shortened(texts[each], _LABEL) for each in usual] + ["others"] * (len(kinds) > len(usual))
    marks = [axes.scatter([], [], color=colour, s=30) for colour in COLOURS[: len(shown)]]
    axes.legend(marks, shown, title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _placed(axis: Any, feature: Feature, cells: Floats, rng: np.random.Generator) -> Floats:
    """Where its points go on that axis, which gets its name and any labels."""
    distinct, positions = np.unique(cells, return_inverse=True)
    axis.set_label_text(shortened(feature.name, 2 * _LABEL))
    if feature.labels and len(distinct) <= _MOST_TICKS:
        labels = [shortened(str([*feature.labels, "(another)"][int(each)]), _LABEL // 2) for each in distinct]
        axis.set_ticks(range(len(distinct)), labels, rotation=45 * (axis.axis_name == "x" and len(distinct) > 5))
        return np.asarray(positions + rng.uniform(-0.3, 0.3, len(cells)))
    if len(distinct) * 10 > len(cells):
        return cells
    if (distinct == np.floor(distinct)).all():
        axis.get_major_locator().set_params(integer=True)
    return np.asarray(
        cells + np.diff(distinct).min(initial=max(np.ptp(distinct), 1)) * rng.uniform(-0.3, 0.3, len(cells))
    )
