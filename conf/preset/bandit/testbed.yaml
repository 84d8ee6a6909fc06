# @package _global_
# The experiment of Sutton and Barto, with a point for every step.
steps: 1000
log: {every: 1}
