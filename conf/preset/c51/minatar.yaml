# @package _global_
defaults:
  - /preset/dqn/minatar
  - _self_

agent:
  distribution: {low: 0.0, high: 25.0}  # no game has a negative reward
