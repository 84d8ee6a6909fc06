# @package _global_
steps: 300000
gamma: 0.995
agent:
  q_lambda: 0.9
  epsilon: {end: 0.4}
