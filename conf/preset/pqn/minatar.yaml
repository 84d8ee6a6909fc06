# @package _global_
steps: 5000000
env: {num_envs: 128}
agent:
  lr: 1.0e-3
  train_every: 4096
  epochs: 2
  batch_size: 128
  epsilon: {end: 0.05, fraction: 0.1}
  normalize_rewards: false  # they are 0 or 1 already
