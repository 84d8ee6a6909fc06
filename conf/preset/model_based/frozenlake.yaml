# @package _global_
steps: 500000
agent:
  planner: policy_iteration
  replan_every: 10000
