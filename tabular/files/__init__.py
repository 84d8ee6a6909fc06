"""Reading and writing model files. docs/reference/mdps.md describes each format."""

import sys

from tabular.arrays import columns

sys.modules[f"{__name__}.columns"] = columns  # its path in the first release
