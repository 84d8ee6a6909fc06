"""A learner's run: building the agent, the training loop, and resuming from a checkpoint."""
