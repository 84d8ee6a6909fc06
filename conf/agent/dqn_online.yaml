# One SGD step on each transition as it happens, with no replay and no target network.
defaults:
  - /dqn_schema@_here_
  - _self_
  - replay: none

_target_: dqn.DQN
lr: 1.0e-3
lr_scale: {start: 1.0, end: 1.0}
optimizer: sgd
max_grad_norm: null
loss: squared
double: false
n_step: 1
batch_size: 1
learning_starts: 0  # environment steps
train_every: 1      # environment steps
updates: 1
epsilon: {start: 1.0, end: 0.1, fraction: 0.2}
cut_traces: false
exploration_repeat: 1
normalize_observations: false
normalize_rewards: false
target:             # a hard copy after every update is the online network itself
  every: 1
  tau: 1.0
network:
  hidden: []        # Q is linear in the features; give widths for a deep one
  layer_norm: false
  dueling: false
