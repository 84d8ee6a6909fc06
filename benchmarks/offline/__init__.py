"""Learning from logs, beside d3rlpy."""
