# @package _global_
# A policy that fails late lets the cart drift off the track, which takes a long view to see.
steps: 30000
gamma: 0.997
env: {num_envs: 8}  # one forward pass chooses all their actions
agent: {n_step: 10}
