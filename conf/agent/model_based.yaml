# Counts what follows each action, and plans on the model that the counts give.
_target_: tabular.ModelBased
planner: value_iteration  # or policy_iteration; either starts from the last plan
replan_every: 2000        # environment steps
tol: 1.0e-6               # a plan is done when no value changes by more
max_iterations: 1000      # of one plan
epsilon: {start: 1.0, end: 0.1, fraction: 0.5}  # the probability of a random action; a fraction is a share of `steps`
compiled: true            # where the environment is a finite model
