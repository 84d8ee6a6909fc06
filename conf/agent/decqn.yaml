# Decoupled Q-networks (Seyde et al., 2023), for actions with many entries: each entry is chosen by itself.
defaults:
  - dqn
  - _self_

factored: true
