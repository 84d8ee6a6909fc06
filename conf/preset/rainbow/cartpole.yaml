# @package _global_
defaults:
  - /preset/c51/cartpole
  - _self_

agent:
  epsilon: {end: 0.15, fraction: 0.3}  # the noise alone seldom takes the cart to the edges
