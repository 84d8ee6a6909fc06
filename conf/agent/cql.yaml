# Conservative Q-learning (Kumar et al., 2020), from the log at data.path.
defaults:
  - dqn
  - _self_

offline: true  # `steps` counts updates, and an environment only evaluates
rule: cql
rule_kwargs:
  alpha: null  # the weight of the penalty; null is high for a log that tried little, and low for one that tried much
  tau: 0.1     # the temperature of its soft maximum; both are in units of the rewards' root mean square
n_step: 1
lr: 5.0e-4  # a higher one fits the noise of a log that is gone through many times
