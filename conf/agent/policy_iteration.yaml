# Exact evaluation and greedy improvement, by turns.
_target_: tabular.policy_iteration
tol: 1.0e-6  # the error to prove, in every value
max_iterations: 1000000
