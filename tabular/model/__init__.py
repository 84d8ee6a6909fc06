"""The MDP, which is built from arrays, from a file or from an environment."""

import sys
from importlib import import_module

# The first release had these modules here, and users' pickles of a model name them.
for _name in "from_arrays from_grid from_rows layouts names sensor sequences tables validation".split():  # noqa: SIM905
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = import_module(f"tabular.arrays.{_name}")
