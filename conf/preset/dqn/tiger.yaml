# @package _global_
# Exploring opens doors blindly, which longer returns would count. Huber's loss would play down the rare −100.
steps: 50000
agent:
  n_step: 1
  loss: squared
  epsilon: {end: 0.3}
