# @package _global_
# Young and Tian (2019), with Adam in place of RMSProp.
steps: 5000000
agent:
  learning_starts: 5000
  train_every: 1
  epsilon: {fraction: 0.02}
  target: {every: 1000}
