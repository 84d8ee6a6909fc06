# @package _global_
# A policy that fails late lets the cart drift off the track, which takes a long view to see.
steps: 45000
gamma: 0.997
