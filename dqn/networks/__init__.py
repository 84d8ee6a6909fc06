"""The Q-network: one description of its layers, the passes that are made from it, and what its outputs mean."""
