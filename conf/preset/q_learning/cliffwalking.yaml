# @package _global_
# The world is deterministic, so one sample tells all.
steps: 300000
agent:
  lr_decay: 0.0
