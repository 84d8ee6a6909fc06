# @package _global_
# It learns the values of its own exploring, so it must explore little.
steps: 4000000
agent:
  lr_decay: 0.5
  epsilon: {start: 0.1, end: 0.05}
