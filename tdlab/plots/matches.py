"""The learning curve of self-play: the shares of wins, draws and losses in each seat, against each opponent."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from tdlab.plots.figures import save_figure

_OPPONENTS = {
    "random": "against\nrandom play",
    "baseline": "against\nthe baseline",
    "earlier": "against earlier selves,\nafter random openings",
}
_COLOURS = {"wins": "#1f4e79", "draws": "#c9d3dc", "losses": "#d9730d"}
_SEATS = "first", "second"


def draw_matches(path: Path, title: str, history: Mapping[str, Sequence[tuple[int, float]]]) -> None:
    from matplotlib.figure import Figure

    opponents = [each for each in _OPPONENTS if history.get(f"game/{each}/return")]
    exact, steps = history.get("truth/exploitability"), [step for step, _ in history["game/random/return"]]
    figure = Figure(figsize=(7.5, 1.2 + 1.6 * len(opponents) + 1.3 * bool(exact)), layout="constrained")
    mosaic = [[f"{each}/{seat}" for seat in _SEATS] for each in opponents] + [["exact"] * 2] * bool(exact)
    panels = figure.subplot_mosaic(mosaic, sharex=True)  # type: ignore[arg-type]
    since = {step: step - before for before, step in zip([0, *steps], steps, strict=False)}
    for name, axes in panels.items():
        if name == "exact" and exact:
            axes.plot(*zip(*exact, strict=True), color=_COLOURS["wins"], marker=".", clip_on=False)
            axes.set(ylabel="exploitability", ylim=(0, None))
        else:
            below = [0.0] * len(history[f"game/{name}/wins"])
            for kind, colour in _COLOURS.items():
                at, shares = zip(*history[f"game/{name}/{kind}"], strict=True)
                axes.bar(at, shares, [-since[step] for step in at], below, align="edge", color=colour, label=kind)
                below = [low + share for low, share in zip(below, shares, strict=True)]
            axes.set(ylim=(0, 1), yticks=[0, 0.5, 1], yticklabels=["0", "50%", "100%"])
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_xlim(0, steps[-1])
        axes.locator_params("x", nbins=3)
        axes.xaxis.set_major_formatter("{x:,.0f}")
    for opponent in opponents:
        panels[f"{opponent}/first"].set_ylabel(_OPPONENTS[opponent])
    for seat in _SEATS:
        panels[f"random/{seat}"].set_title(f"as the {seat} player", fontsize="medium")
    for name in {*mosaic[len(opponents) - 1], *mosaic[-1]}:
        panels[name].set_xlabel("moves")
        panels[name].tick_params(labelbottom=True)
    figure.suptitle(title, x=0.02, ha="left", parse_math=False)
    figure.legend(
        *panels["random/first"].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    save_figure(figure, path)
