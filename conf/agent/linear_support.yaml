# For several objectives: a best policy for any weights (the convex coverage set).
_target_: tabular.linear_support
tol: 1.0e-6  # the most that any weighted value may fall short
max_iterations: 10000  # weighted MDPs to solve
