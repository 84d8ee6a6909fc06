# Swing a two-link pendulum up to a line.
id: Acrobot-v1
grid:  # for tables and planners
  bins: [4, 4, 4, 4, 12, 12]
