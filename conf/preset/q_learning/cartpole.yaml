# @package _global_
# A learner must visit every cell that matters, so its grid is coarser than a planner's.
steps: 500000
env:
  grid: {bins: [2, 4, 8, 8]}
agent:
  lr_decay: 0.4
  epsilon: {end: 0.2}
