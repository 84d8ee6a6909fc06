# Optimal backups of every state, until the error is proved to be small.
_target_: tabular.value_iteration
sweep: synchronous  # or in_place
tol: 1.0e-6  # the error to prove, in every value
max_iterations: 1000000
