# Munchausen DQN (Vieillard et al., 2020): soft Q-learning with the scaled log-policy added to the reward.
defaults:
  - dqn
  - _self_

rule: munchausen
rule_kwargs:
  alpha: 0.9  # the weight of the log-policy in the reward
  tau: 0.03   # the temperature of the softmax policy
  clip: 1.0   # tau * log-policy is clipped below at minus this
double: false
n_step: 1
batch_size: 128
updates: 2
target: {tau: 0.05}
