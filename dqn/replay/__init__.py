"""The stores: the replay buffer, with its n-step returns and its ways to sample, and the rollout of Q(λ)."""
