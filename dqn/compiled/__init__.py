"""Environments whose `reset` and `step` are Numba functions. `definition.py` has the one public class."""
