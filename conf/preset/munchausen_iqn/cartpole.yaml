# @package _global_
defaults:
  - /preset/c51/cartpole
