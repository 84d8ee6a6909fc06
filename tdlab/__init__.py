"""The application: configs, runs and the command line. From Python, `train` makes a run and `load` opens its policy.

The names in `__all__` are the public interface; the modules behind them may move.
"""

from tdlab.api import Run, RunTables, compare, explain, export, ope, plot_values, read_runs, train
from tdlab.errors import TdlabError
from tdlab.learner import Learner, Policy
from tdlab.runs.callbacks import Event
from tdlab.runs.policies import load

__all__ = [
    "Event",
    "Learner",
    "Policy",
    "Run",
    "RunTables",
    "TdlabError",
    "compare",
    "explain",
    "export",
    "load",
    "ope",
    "plot_values",
    "read_runs",
    "train",
]
