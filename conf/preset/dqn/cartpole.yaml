# @package _global_
# A policy that fails late lets the cart drift off the track. A long view and much exploration show it the edges.
steps: 50000
gamma: 0.999
agent:
  lr: 1.5e-3
  epsilon: {end: 0.6}
  network: {dueling: true}
