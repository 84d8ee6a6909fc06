"""A grid's values as a heat map, with the policy as arrows."""

from pathlib import Path
from typing import Any

import numpy as np

from tabular import Solution
from tabular.model.tables import Grid
from tdlab.output.curve import save_figure

_MOST_MARKS = 32  # along a side; a larger grid marks every n-th cell
_LONGEST_SIDE_WITH_NUMBERS = 14


def draw_heat_map(path: Path, title: str, solution: Solution, grid: Grid) -> None:
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    rows, columns = grid.cells.shape
    cell = min(0.9, (9 if columns > 2 * rows else 7) / max(rows, columns))  # in inches, as are all sizes here
    width, height = max(cell * columns, 1.0), max(cell * rows, 1.0)
    figure = Figure(figsize=(across := max(width + 1.9, 5.0), up := height + 1.1))
    axes = figure.add_axes((0.7 / across, 0.6 / up, width / across, height / up), xlabel="column", ylabel="row")
    scale = figure.add_axes(((width + 0.85) / across, 0.6 / up, 0.16 / across, height / up))
    values = np.ma.masked_where(grid.cells < 0, solution.values[grid.cells])
    colours = colormaps["viridis"].with_extremes(bad="#bdbdbd")
    lowest = np.quantile(solution.values, 0.01, method="lower")  # a few walled-in cells must not use up the colours
    image = axes.imshow(values, cmap=colours, vmin=lowest, aspect="auto", interpolation="nearest")
    figure.colorbar(image, scale, label="value", extend="min" if solution.values.min() < lowest else "neither")
    axes.locator_params(integer=True, min_n_ticks=1)
    axes.set_title(title, loc="left", parse_math=False)
    _mark_cells(axes, image.norm, solution, grid, cell)
    save_figure(figure, path)


def _mark_cells(axes: Any, brightness: Any, solution: Solution, grid: Grid, inches: float) -> None:
    side = max(grid.cells.shape)
    stride, numbered = -(-side // _MOST_MARKS), side <= _LONGEST_SIDE_WITH_NUMBERS
    row, column = np.meshgrid(*(range(min(stride, n) // 2, n, stride) for n in grid.cells.shape), indexing="ij")
    floor = grid.cells[row, column] >= 0
    row, column, state = row[floor], column[floor], grid.cells[row, column][floor]
    ink = np.where(np.ma.getdata(brightness(solution.values[state])) > 0.55, "black", "white")
    live, centred = ~solution.mdp.terminal[state], {"ha": "center", "va": "center", "parse_math": False}
    if numbered:
        for x, y, value, colour in zip(column, row + 0.3 * live, solution.values[state], ink, strict=True):
            words = f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"
            axes.text(x, y, words, color=colour, size=min(10, 13 * inches), **centred)
    x, y, actions = column[live], row[live] - 0.12 * numbered, solution.policy[state[live]]
    if grid.moves and live.any():
        down, right = np.transpose(grid.moves)[:, actions] * stride * (0.45 if numbered else 0.7)
        shape = {"units": "inches", "width": inches * stride * (0.035 if numbered else 0.07), "pivot": "middle"}
        axes.quiver(x, y, right, down, color=ink[live], angles="xy", scale_units="xy", scale=1, headwidth=4, **shape)
    else:
        for *place, action, colour in zip(x, y, actions, ink[live], strict=True):
            axes.text(*place, str(solution.mdp.actions[action]), color=colour, size=8, **centred)
