# M-IQN (Vieillard et al., 2020): agent=munchausen and agent=iqn together.
defaults:
  - iqn
  - _self_

rule: munchausen
rule_kwargs:
  alpha: 0.9  # the weight of the log-policy in the reward
  tau: 0.03   # the temperature of the softmax policy
  clip: 1.0   # tau * log-policy is clipped below at minus this
double: false
