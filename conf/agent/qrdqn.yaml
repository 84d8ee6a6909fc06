# Quantiles of the return (Dabney et al., 2018), on top of agent=dqn.
defaults:
  - dqn
  - _self_

n_step: 3
batch_size: 128
updates: 2
distribution:
  kind: quantile
  atoms: 16   # quantiles
  kappa: 1.0  # the loss is quadratic within this distance; 0 is plain quantile regression
target: {tau: 0.05}
