"""Estimating the value of a policy from a log, with no environment."""
