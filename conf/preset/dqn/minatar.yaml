# @package _global_
steps: 1000000
env: {num_envs: 32}
agent:
  lr: 1.0e-3
  max_grad_norm: 10.0
  loss: huber
  n_step: 3
  batch_size: 128
  train_every: 32
  updates: 1
  epsilon: {end: 0.02, fraction: 0.2}
  cut_traces: false
  exploration_repeat: 1
  normalize_rewards: false  # they are 0 or 1 already
