# Double Q-learning on n-step returns, with LayerNorm, a Polyak target network and a decaying learning rate.
defaults:
  - /dqn_schema@_here_
  - _self_
  - replay: uniform

_target_: dqn.DQN
lr: 3.0e-3
lr_scale: {start: 1.0, end: 0.0, fraction: 1.0}  # multiplies lr; a fraction is a share of `steps`
optimizer: adam        # adam or sgd
max_grad_norm: 10.0    # null turns clipping off
loss: huber            # huber or squared
double: true
n_step: 10             # rewards in a TD target
batch_size: 64
learning_starts: 1000  # environment steps before the first update
train_every: 16        # environment steps between bursts
updates: 8             # in a burst
epsilon: {start: 1.0, end: 0.15, fraction: 0.2}  # the probability of a random action
target:
  every: 1             # updates
  tau: 0.005           # 1 is a hard copy
network:
  hidden: [64, 64]
  layer_norm: true
  dueling: false
  noisy: false
distribution:
  kind: none           # none, categorical, quantile or implicit
rule: null             # null is the built-in rule for these keys; or munchausen, or my_module.my_rule
