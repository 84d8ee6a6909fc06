"""A planner's run: getting the model or the simulator, solving it, and writing the answer."""
