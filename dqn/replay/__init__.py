"""One store of raw steps, and the samplers that make n-step, λ, sequence and prioritized batches from it."""
