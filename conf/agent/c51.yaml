# The probabilities of 51 evenly spaced returns (Bellemare et al., 2017), on top of agent=dqn.
defaults:
  - dqn
  - _self_

n_step: 3
batch_size: 128
updates: 2
distribution:
  kind: categorical
  atoms: 51
  low: null   # null covers the returns that are seen
  high: null
target: {tau: 0.05}
