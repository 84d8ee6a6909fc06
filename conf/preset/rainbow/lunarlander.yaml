# @package _global_
steps: 200000
env: {num_envs: 8}
agent:
  distribution: {low: -150.0, high: 150.0}
