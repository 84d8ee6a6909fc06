# Hessel et al. (2018): C51 with double Q, n-step returns, prioritized replay, a dueling head and noisy layers.
defaults:
  - c51
  - override replay: prioritized
  - _self_

epsilon: {start: 1.0, end: 0.0, fraction: 0.02}  # after that, only the noise explores
network:
  dueling: true
  noisy: true
  noise: 0.5  # its first size
