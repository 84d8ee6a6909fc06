# @package _global_
# Atoms that reached down to falling off the cliff forever would be too coarse to tell the paths apart.
steps: 50000
env: {num_envs: 8}
agent:
  n_step: 1
  epsilon: {end: 0.05}
  target: {tau: 0.2}
  distribution: {low: -50.0, high: 0.0}
