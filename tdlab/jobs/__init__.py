"""Deciding what kind of job a config describes, and starting it."""
