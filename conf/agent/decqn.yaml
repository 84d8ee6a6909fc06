# Decoupled Q-networks (Seyde et al., 2023), for actions with many entries: each entry is chosen by itself.
defaults:
  - dqn
  - _self_

factored: true
network:
  hidden: [128, 128]
replay:
  capacity: 500000
n_step: 5
epsilon: {start: 1.0, end: 0.1, fraction: 0.2}  # of each entry
exploration_repeat: 1
