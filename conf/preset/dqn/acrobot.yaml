# @package _global_
agent:
  lr: 1.0e-3
  n_step: 5
  epsilon: {end: 0.05}
