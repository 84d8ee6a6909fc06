"""The process that draws a run's curve."""

import os
import sys

import pytest

from tdlab.plots.learning_curve import draw_learning_curve
from tdlab.plots.painter import Painter

HISTORY = {"episode/return": [(1, 0.0), (2, 1.0)]}


@pytest.fixture
def painter(monkeypatch):
    monkeypatch.delitem(sys.modules, "matplotlib.figure", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    painter = Painter(aside=True)
    monkeypatch.undo()
    yield painter
    painter.close()


def test_it_draws_what_this_process_would(painter, tmp_path, monkeypatch):
    draw_learning_curve(tmp_path / "here.png", "a run", HISTORY)
    monkeypatch.setattr("tdlab.plots.learning_curve.save_figure", None)  # so this one can't
    painter.draw(draw_learning_curve, tmp_path / "there.png", "a run", HISTORY)
    assert (tmp_path / "there.png").read_bytes() == (tmp_path / "here.png").read_bytes()


def test_the_picture_is_drawn_even_if_it_has_died(painter, tmp_path):
    painter._process.kill()
    painter.draw(draw_learning_curve, tmp_path / "curve.png", "a run", HISTORY)
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


def test_an_error_in_drawing_is_raised_here(painter, tmp_path):
    with pytest.raises(FileNotFoundError):
        painter.draw(draw_learning_curve, tmp_path / "missing" / "curve.png", "a run", HISTORY)
