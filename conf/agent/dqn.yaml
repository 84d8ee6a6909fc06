# Double Q-learning with defaults that need no tuning. Start here.
# It has n-step returns that are cut at random actions, normalized observations and rewards, temporally extended
# exploration, LayerNorm, a dueling head, a Polyak target network and a decaying learning rate.
defaults:
  - /dqn_schema@_here_
  - _self_
  - replay: uniform

_target_: dqn.DQN
lr: 1.5e-3
lr_scale: {start: 1.0, end: 0.0, fraction: 1.0}  # multiplies lr; a fraction is a share of `steps`
optimizer: adam        # adam or sgd
max_grad_norm: null    # clipping would play down rare large rewards
loss: squared          # squared, which learns means, or huber
double: true
n_step: 10             # the most rewards in a TD target
cut_traces: true       # a target ends before a random action
batch_size: 64
learning_starts: 1000  # environment steps before the first update
train_every: 16        # environment steps between bursts
updates: 8             # in a burst
epsilon: {start: 1.0, end: 0.15, fraction: 0.3}  # the share of steps with a random action
exploration_repeat: 100       # the most steps that one random action lasts
normalize_observations: null  # null is on wherever there are numbers
normalize_rewards: null       # null is on
target:
  every: 1             # updates
  tau: 0.02            # 1 is a hard copy
network:
  hidden: [64, 64]
  layer_norm: true
  dueling: true
  noisy: false
distribution:
  kind: none           # none, categorical, quantile or implicit
rule: null             # null is the built-in rule for these keys; or munchausen, or my_module.my_rule
