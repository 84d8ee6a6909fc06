# @package _global_
# The values fall steeply where the pole is lost, and with a longer view the fit diverges.
gamma: 0.9
steps: 30000  # for a learned simulator
agent:
  features: polynomial
