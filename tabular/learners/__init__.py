"""Learning from steps in an environment, with one number for each state and action."""
