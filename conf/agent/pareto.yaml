# For several objectives: the whole Pareto front of a deterministic model.
_target_: tabular.pareto
tol: 1.0e-6  # points closer than this count as one
max_points: 1000
