# @package _global_
# The world is deterministic. Random actions keep both tables up to date.
steps: 1000000
agent:
  lr_decay: 0.0
  epsilon: {end: 1.0}
