# @package _global_
steps: 200000
agent:
  replan_every: 5000
