"""MDPs with several objectives: one policy for given preferences, or a front of them."""
