# @package _global_
# Random actions would teach it the long, safe path. So it explores by optimism alone: every reward is below 0.
agent:
  lr_decay: 0.0
  epsilon: {start: 0.0, end: 0.0}
