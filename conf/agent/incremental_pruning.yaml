# For a small POMDP: exact value iteration over a fixed number of steps.
_target_: tabular.incremental_pruning
horizon: null  # steps; null takes env.max_episode_steps
tol: 1.0e-6    # the most that pruning may lose in all
max_vectors: 1000  # of one step
