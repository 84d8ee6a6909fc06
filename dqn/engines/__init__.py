"""The two ways to update a network: `autograd`, the reference, and `fused`. `choice` picks one."""
