# In proportion to rank^-alpha, the largest |TD error| first (Schaul et al., 2016).
kind: rank
alpha: 0.7
beta: {start: 0.5, end: 1.0, fraction: 1.0}  # the exponent of the importance weights
