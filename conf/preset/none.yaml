# No tuned settings: the agent's own defaults.
