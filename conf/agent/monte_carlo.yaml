# The values of a given policy, from the return after each episode's first visit.
_target_: tabular.Prediction
method: monte_carlo
policy: uniform  # or the path of a table with state, action and perhaps probability, such as a run's values.csv
lr: 1.0          # a value's n-th update has the step size lr / n^lr_decay
lr_decay: 1.0
initial: 0.0
compiled: true   # where the environment is a finite model
