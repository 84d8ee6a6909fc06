# For a POMDP: act as if the state will be seen from the next step on.
_target_: tabular.qmdp
tol: 1.0e-6  # the error to prove in the underlying MDP's values
max_iterations: 1000000
