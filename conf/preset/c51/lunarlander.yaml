# @package _global_
steps: 200000
env: {num_envs: 8}
