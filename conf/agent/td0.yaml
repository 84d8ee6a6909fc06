# The values of a given policy, each moved toward the reward plus the next value.
_target_: tabular.Prediction
method: td0
policy: uniform  # or the path of a table with state, action and perhaps probability, such as a run's values.csv
lr: 1.0          # a value's n-th update has the step size lr / n^lr_decay
lr_decay: 0.6
initial: 0.0
compiled: true   # where the environment is a finite model
