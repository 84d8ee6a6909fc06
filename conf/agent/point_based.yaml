# For a POMDP: search between a true lower and a true upper bound.
_target_: tabular.point_based
tol: 1.0e-3     # the gap to close, at the start belief
time_limit: 60  # seconds; null is none
max_iterations: 1000000  # trials
