"""Runs the two sweeps of docs/guide/classic-experiments.md, as they are written there, and draws its plots."""

import csv
import re
import shlex
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.bench import print_table
from benchmarks.command import CHECKOUT, python


class Example(NamedTuple):
    picture: str
    title: str
    metric: str
    label: str
    variants: tuple[str, str]  # in the order of the sweep


EXAMPLES = [
    Example(
        "overestimation.png",
        "The gambler's problem",
        "truth/overestimation",
        "mean of max Q − V*",
        ("Q-learning", "double Q-learning"),
    ),
    Example(
        "blind_cliffwalk.png",
        "Blind Cliffwalk",
        "truth/q_error",
        "mean of |Q − Q*|",
        ("uniform replay", "prioritized replay"),
    ),
]


def curves(command: str, metric: str) -> tuple[list[int], np.ndarray]:
    """The steps, and the metric by variant, seed and step."""
    by_step = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        python("train.py", *shlex.split(command), f"hydra.sweep.dir='{folder}'")
        for path in sorted(
            Path(folder).glob("*/metrics.csv"), key=lambda path: int(path.parent.name.partition("-")[0])
        ):
            for row in csv.DictReader(path.read_text().splitlines()):
                if row["metric"] == metric:
                    by_step[int(row["step"])].append(float(row["value"]))
    return list(by_step), np.transpose(list(by_step.values())).reshape(2, -1, len(by_step))


def main() -> None:
    page = (CHECKOUT / "docs/guide/classic-experiments.md").read_text(encoding="utf-8").replace("\\\n", "")
    for example, command in zip(EXAMPLES, re.findall(r"^tdlab train (-m .*)", page, re.M), strict=True):
        steps, values = curves(command, example.metric)
        figure = Figure(figsize=(7, 3.6), layout="constrained")
        axes = figure.add_subplot(xlabel="environment steps", ylabel=example.label)
        for name, seeds, colour in zip(example.variants, values, ("#d9730d", "#1f4e79"), strict=True):
            axes.plot(steps, seeds.mean(axis=0), color=colour, label=name)
            axes.fill_between(steps, seeds.min(axis=0), seeds.max(axis=0), color=colour, alpha=0.15, linewidth=0)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set_title(f"{example.title}: the mean and range of {values.shape[1]} seeds", loc="left")
        axes.locator_params("x", nbins=5)
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
        figure.savefig(CHECKOUT / "docs/pictures" / example.picture, dpi=110)
        rows = ([name, f"{seeds[:, -1].mean():.3g}"] for name, seeds in zip(example.variants, values, strict=True))
        print_table([example.title, f"final {example.metric}"], rows)


if __name__ == "__main__":
    main()
