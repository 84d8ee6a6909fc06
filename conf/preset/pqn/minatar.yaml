# @package _global_
steps: 2400000
env: {num_envs: 64}
agent:
  train_every: 2048
  epochs: 2
  batch_size: 128
  epsilon: {end: 0.05}
  normalize_rewards: false  # they are 0 or 1 already
