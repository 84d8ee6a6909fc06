"""Dynamic programming. Each planner takes an `MDP` and returns a `Solution`."""
