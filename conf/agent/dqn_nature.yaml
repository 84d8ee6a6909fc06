# The algorithm of Mnih et al. (2015) as a baseline, with an MLP, Adam, and intervals scaled to short runs.
defaults:
  - dqn
  - _self_

lr: 2.5e-4
lr_scale: {start: 1.0, end: 1.0}
max_grad_norm: null
loss: huber
double: false
n_step: 1
batch_size: 32
train_every: 4  # environment steps
updates: 1
epsilon: {start: 1.0, end: 0.1, fraction: 0.1}
cut_traces: false
exploration_repeat: 1
normalize_observations: false
normalize_rewards: false
target:
  every: 125    # updates
  tau: 1.0
network:
  layer_norm: false
  dueling: false
