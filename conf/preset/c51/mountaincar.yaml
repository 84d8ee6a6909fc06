# @package _global_
env: {num_envs: 8}  # an eager forward pass costs the same for 8 as for 1
