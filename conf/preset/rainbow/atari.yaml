# @package _global_
# Hessel et al. (2018).
defaults:
  - /preset/dqn_nature/atari
  - _self_

eval: {epsilon: 0.001}
agent:
  n_step: 3
  learning_starts: 20000
  epsilon: {start: 0.0, end: 0.0}
  target: {every: 2000}
  network: {dueling: true}
  replay: {alpha: 0.5}
  distribution: {low: -10.0, high: 10.0}
