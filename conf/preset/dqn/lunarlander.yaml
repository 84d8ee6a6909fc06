# @package _global_
steps: 300000
gamma: 0.995
