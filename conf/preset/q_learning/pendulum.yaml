# @package _global_
# A learner must visit every cell that matters, so its grid is coarser than a planner's.
steps: 500000
gamma: 0.97
env:
  grid: {bins: [11, 11, 17], actions: 3}
agent:
  lr_decay: 0.3
  epsilon: {start: 0.5, end: 0.0, fraction: 0.8}
