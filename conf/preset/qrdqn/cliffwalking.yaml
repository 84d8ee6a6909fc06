# @package _global_
steps: 50000
env: {num_envs: 8}
agent:
  n_step: 1
  epsilon: {end: 0.05}
  target: {tau: 0.2}
