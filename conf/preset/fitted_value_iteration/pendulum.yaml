# @package _global_
gamma: 0.95
agent:
  centres: [6, 6, 9]
  width: 0.8
