# @package _global_
steps: 1000000
env: {num_envs: 32}
agent:
  lr: 1.0e-3
  n_step: 3
  batch_size: 128
  train_every: 32
  updates: 1
  epsilon: {end: 0.02}
  target: {tau: 0.02}
  network: {dueling: true}
