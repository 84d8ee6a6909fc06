# @package _global_
# A policy that fails late lets the cart drift off the track. A long view and much exploration show it the edges.
steps: 50000
gamma: 0.995
env: {num_envs: 8}  # an eager forward pass costs the same for 8 as for 1
agent:
  lr: 2.0e-3
  lr_scale: {start: 1.0, end: 0.0, fraction: 1.0}
  max_grad_norm: 10.0
  loss: huber
  n_step: 10
  batch_size: 128
  learning_starts: 1000
  train_every: 16
  updates: 2
  epsilon: {start: 1.0, end: 0.4, fraction: 0.2}
  target: {every: 1, tau: 0.05}
  network: {hidden: [64, 64], layer_norm: true, dueling: true}
  normalize_observations: false
