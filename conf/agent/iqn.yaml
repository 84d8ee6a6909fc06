# Implicit quantile networks (Dabney et al., 2018): the return's whole quantile function, on top of agent=dqn.
defaults:
  - dqn
  - _self_

n_step: 3
batch_size: 64
updates: 2
distribution:
  kind: implicit
  atoms: 16   # evenly spaced quantiles whose mean is Q
  kappa: 1.0  # the loss is quadratic within this distance; 0 is plain quantile regression
rule_kwargs:
  samples: 8         # random quantile levels for each prediction
  target_samples: 8  # and for each target
target: {tau: 0.05}
