# @package _global_
defaults:
  - /preset/iqn/cartpole
