# @package _global_
# More centres over the angle make the fit settle slowly, or diverge.
gamma: 0.95
agent:
  centres: [4, 4, 9]
  states: 20000
