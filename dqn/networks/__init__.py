"""Q-networks, and what their outputs mean."""
