# @package _global_
# Dabney et al. (2018).
defaults:
  - /preset/dqn_nature/atari
  - _self_

eval: {epsilon: 0.001}
agent:
  lr: 5.0e-5
  adam_epsilon: 3.125e-4
  double: false
  epsilon: {end: 0.01}
  distribution: {atoms: 200}
