# @package _global_
steps: 300000
gamma: 0.995
agent:
  lr: 1.0e-3
  n_step: 3
  epsilon: {end: 0.03}
  network: {hidden: [128, 128], dueling: true}
