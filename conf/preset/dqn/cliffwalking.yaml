# @package _global_
# Returns of many steps would count the random actions in them.
agent:
  n_step: 1
  target: {tau: 0.05}
