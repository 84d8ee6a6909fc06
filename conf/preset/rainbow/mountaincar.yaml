# @package _global_
env: {num_envs: 8}  # one forward pass chooses all their actions
