# Evaluation and improvement in random subsets of the states, by turns.
_target_: tabular.async_policy_iteration
fraction: 0.1  # of the states, in a subset
tol: 1.0e-6  # the error to prove, in every value
max_iterations: 1000000
