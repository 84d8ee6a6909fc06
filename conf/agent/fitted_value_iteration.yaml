# Values that are linear in features of a continuous state, fitted to backups through a simulator.
_target_: tabular.fitted_value_iteration
features: radial  # radial, polynomial or module:function
centres: 5        # of radial features on each axis, or a list with a count for each
width: 0.6        # of a radial feature, in spacings of the centres
degree: 4         # of polynomial features
states: 10000     # drawn evenly between env.grid.low and env.grid.high
samples: 10       # of each action in each state, unless the simulator is deterministic
tol: 1.0e-3       # it is done when no value changes by more
max_iterations: 5000
