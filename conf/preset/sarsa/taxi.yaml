# @package _global_
# It learns the values of its own exploring, so it explores by optimism alone. The world is deterministic.
steps: 300000
agent:
  lr_decay: 0.0
  epsilon: {start: 0.0, end: 0.0}
  initial: 20.0
