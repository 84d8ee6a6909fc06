# @package _global_
agent:
  centres: 12
