# Greedy improvement, with a few sweeps of evaluation in between.
_target_: tabular.modified_policy_iteration
sweeps: 20
tol: 1.0e-6  # the error to prove, in every value
max_iterations: 1000000
