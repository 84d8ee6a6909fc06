# @package _global_
defaults:
  - /preset/dqn/minatar
