# In proportion to |TD error|^alpha (Schaul et al., 2016).
kind: prioritized
capacity: 100000  # transitions
alpha: 0.6
beta: {start: 0.4, end: 1.0, fraction: 1.0}  # the exponent of the importance weights
min_priority: 1.0e-6                         # added to each |TD error|
