# @package _global_
steps: 120000
gamma: 0.98
agent:
  n_step: 5
  epsilon: {end: 0.07}
