# @package _global_
# A policy that fails late lets the cart drift off the track, which takes a long view to see.
steps: 30000
gamma: 0.997
env: {num_envs: 8}  # an eager forward pass costs the same for 8 as for 1
agent: {n_step: 10}
