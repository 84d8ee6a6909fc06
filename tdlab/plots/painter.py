"""A second process that gets ready to draw while the run starts, since Matplotlib takes half a second to import."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tdlab.process import usable_cores

# If the run dies, the end of its input ends it.
_PROGRAM = """
import gc, io, os, pickle, sys
gc.disable()
sys.path[:] = pickle.load(sys.stdin.buffer)
from matplotlib.figure import Figure
import tdlab.plots.learning_curve
Figure(figsize=(1, 1)).text(0, 0, "0").figure.savefig(io.BytesIO())
draw, arguments, keywords = pickle.load(sys.stdin.buffer)
draw(*arguments, **keywords)
os._exit(0)
"""


class Painter:
    """Draws one picture. Whatever keeps the other process from drawing it, this one then draws it itself."""

    def __init__(self, *, aside: bool) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        if aside and usable_cores() > 1 and "matplotlib.figure" not in sys.modules:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _PROGRAM],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                    start_new_session=True,  # a run that gets Ctrl-C draws its curve too
                )
                self._send(sys.path)

    def draw(self, function: Callable[..., None], *arguments: Any, **keywords: Any) -> None:
        if self._process:
            with suppress(OSError):
                self._send((function, arguments, keywords))
                if self._process.wait() == 0:
                    return
        function(*arguments, **keywords)

    def close(self) -> None:
        if self._process:
            with suppress(OSError), self._process:
                self._process.kill()

    def _send(self, message: Any) -> None:
        assert self._process is not None
        assert self._process.stdin is not None
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()
