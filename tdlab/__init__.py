"""The application: configs, runs and the command line. From Python, `load` opens a run's policy.

The names in `__all__` are the public interface; the modules behind them may move.
"""

from tdlab.errors import TdlabError
from tdlab.learner import Learner, Policy
from tdlab.runs.policies import load

__all__ = ["Learner", "Policy", "TdlabError", "load"]
