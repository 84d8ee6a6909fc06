"""What the planners are made of: operators, kernels, linear solves and error bounds."""
