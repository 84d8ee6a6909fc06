"""The kernels for each meaning of a network's outputs. `interface` declares them, and each other module has one set."""
