# @package _global_
steps: 50000
env: {num_envs: 8}
