# @package _global_
defaults:
  - /preset/c51/cartpole
  - _self_

# The noise alone seldom takes the cart to the edges. Many short random actions do.
agent:
  epsilon: {end: 0.4, fraction: 0.3}
  cut_traces: false
  exploration_repeat: 1
