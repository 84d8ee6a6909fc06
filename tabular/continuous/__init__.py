"""Continuous states: simulators, learned dynamics, a grid that makes them a finite model, and fitted values."""
