"""Logs of numbers and categories: reading them as transitions, and writing them."""
