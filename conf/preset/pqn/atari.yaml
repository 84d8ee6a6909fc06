# @package _global_
# Gallici et al. (2025), with Adam in place of RAdam.
steps: 50000000
eval: {final_episodes: 30}
env: {num_envs: 128}
agent:
  lr: 2.5e-4
  lr_scale: {start: 1.0, end: 1.0}
  train_every: 4096
  epochs: 2
  batch_size: 128
  epsilon: {end: 0.001, fraction: 0.1}
  normalize_observations: false
  normalize_rewards: false
  reward_clip: 1.0
  life_loss_ends: true
