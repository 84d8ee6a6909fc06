# The values of a given policy.
_target_: tabular.policy_evaluation
policy: uniform  # or the path of a table with state, action and perhaps probability, such as a run's values.csv
method: null  # linear, synchronous or in_place; null is linear, or synchronous with sweeps
sweeps: null  # exactly that many, in place of a tolerance
tol: 1.0e-6  # the error to prove, in every value
max_iterations: 1000000
