# Optimal backups of the states whose values may be the most out of date.
_target_: tabular.prioritized_sweeping
tol: 1.0e-6  # the error to prove, in every value
max_iterations: 1000000
