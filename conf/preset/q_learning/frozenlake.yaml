# @package _global_
# The best two actions of a state differ by as little as 0.014, which takes many samples to tell.
steps: 4000000
agent:
  epsilon: {end: 0.3, fraction: 0.2}
