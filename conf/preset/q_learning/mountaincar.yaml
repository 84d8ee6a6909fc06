# @package _global_
# A learner must visit every cell that matters, so its grid is coarser than a planner's.
steps: 500000
env:
  grid: {bins: 30}
agent:
  lr_decay: 0.3
  epsilon: {start: 0.1, end: 0.0}
