# @package _global_
agent:
  centres: 10
  width: 0.8
  states: 30000
