# @package _global_
# The tuned Double DQN of van Hasselt et al. (2016).
defaults:
  - /preset/dqn_nature/atari
  - _self_

eval: {epsilon: 0.001}
agent:
  epsilon: {end: 0.01}
  target: {every: 7500}
