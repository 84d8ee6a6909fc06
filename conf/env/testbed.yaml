# A k-armed bandit.
id: tabular:Testbed-v0
kwargs:
  arms: 10
  noise: 1.0   # the standard deviation of a reward
  means: null  # null draws them from the standard normal distribution
  seed: 0      # of those
