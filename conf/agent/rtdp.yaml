# Real-time dynamic programming: backups along trials from the start states, which alone the bound covers.
_target_: tabular.rtdp
tol: 1.0e-6  # the error to prove, at the start states
max_iterations: 1000000
