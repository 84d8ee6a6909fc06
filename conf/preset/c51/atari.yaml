# @package _global_
# Bellemare et al. (2017).
defaults:
  - /preset/dqn_nature/atari
  - _self_

eval: {epsilon: 0.001}
agent:
  lr: 2.5e-4
  adam_epsilon: 3.125e-4
  double: false
  epsilon: {end: 0.01}
  distribution: {low: -10.0, high: 10.0}
