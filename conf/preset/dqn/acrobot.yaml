# @package _global_
# A squared loss learns means, and so minds the rare swing-up that takes very long.
agent:
  loss: squared
  n_step: 3
  updates: 16
  epsilon: {end: 0.05, fraction: 0.05}
  target: {tau: 0.02}
  replay: {capacity: 30000}
