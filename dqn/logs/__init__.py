"""A log as a source of transitions."""
