# Batch-constrained Q-learning (Fujimoto et al., 2019), from the log at data.path. It keeps to the log's usual actions.
defaults:
  - dqn
  - _self_

offline: true     # `steps` counts updates, and an environment only evaluates
rule: bcq
rule_kwargs:
  threshold: 0.3  # an action needs this share of the most likely one's probability
n_step: 1
