# @package _global_
# Returns of many steps would count the random actions in them, and on ice those are costly.
agent:
  n_step: 1
