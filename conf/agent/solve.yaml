# The optimal values by whichever method is fastest on the model.
_target_: tabular.solve
tol: 1.0e-6  # the error to prove, in every value
max_iterations: 1000000
