# An ensemble with randomized priors (Osband et al., 2018), for rewards behind a long, exact sequence of actions.
defaults:
  - dqn
  - _self_

network:
  members: 20        # one of them plays each episode
  prior_scale: 10.0  # in units of the largest return so far
  hidden: [32, 32]
  layer_norm: false  # with these two, the members agree too soon about what they have not tried
  dueling: false
epsilon: {start: 0.0, end: 0.0}
exploration_repeat: 1
lr: 3.0e-3
n_step: 1
double: false
updates: 4
target: {tau: 0.2}
