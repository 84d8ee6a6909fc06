# For several objectives: one policy, from their order of importance.
_target_: tabular.lexicographic
order: null       # as [treasure,time]; null puts those with a threshold first
thresholds: null  # how much is enough, as {treasure:20}
tol: 1.0e-6
max_points: 1000  # of a deterministic model's front
