# The best plan for a fixed number of steps.
_target_: tabular.backward_induction
horizon: null  # steps; null takes the model's own, or the environment's time limit
