# Behaviour cloning, the baseline for a log: it takes the action that the log at data.path most often has.
defaults:
  - dqn
  - _self_

offline: true  # `steps` counts updates, and an environment only evaluates
rule: bc
n_step: 1
