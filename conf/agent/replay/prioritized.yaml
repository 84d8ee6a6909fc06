# In proportion to |TD error|^alpha (Schaul et al., 2016).
kind: prioritized
