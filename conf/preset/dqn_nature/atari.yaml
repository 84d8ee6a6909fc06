# @package _global_
# Mnih et al. (2015), 200M frames. Adam's settings, in place of RMSProp, are those of Hessel et al. (2018).
steps: 50000000
eval: {final_episodes: 30, epsilon: 0.05}
checkpoint: {keep: 1}  # each holds the buffer's 7 GB
agent:
  lr: 6.25e-5
  lr_scale: {start: 1.0, end: 1.0}
  adam_epsilon: 1.5e-4
  max_grad_norm: null
  loss: huber
  n_step: 1
  batch_size: 32
  learning_starts: 50000
  train_every: 4
  updates: 1
  epsilon: {start: 1.0, end: 0.1, fraction: 0.02}
  target: {every: 2500, tau: 1.0}
  network: {layer_norm: false, dueling: false}
  replay: {capacity: 1000000}
  cut_traces: false
  exploration_repeat: 1
  normalize_observations: false
  normalize_rewards: false
  reward_clip: 1.0
  life_loss_ends: true
