# @package _global_
steps: 50000
env: {num_envs: 8}  # an eager forward pass costs the same for 8 as for 1
