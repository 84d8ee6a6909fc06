# @package _global_
gamma: 0.98
agent:
  n_step: 3
  epsilon: {end: 0.05}
