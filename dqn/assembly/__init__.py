"""Putting an agent together from its settings, from a saved state or from a saved policy."""
