# @package _global_
# A policy that fails late lets the cart drift off the track, which takes a long view and long targets to see.
steps: 20000
gamma: 0.997
agent:
  n_step: 40
  epsilon: {end: 0.08}
