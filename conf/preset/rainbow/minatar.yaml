# @package _global_
defaults:
  - /preset/c51/minatar
  - _self_

agent:
  epsilon: {end: 0.0}
