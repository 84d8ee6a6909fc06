"""The ways to update a network: `autograd`, the reference, `fused`, and `hybrid` of both. `choice` picks one."""
