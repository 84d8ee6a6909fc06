"""Partially observable MDPs: beliefs, planners with true bounds, and an environment."""
