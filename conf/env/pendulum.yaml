# Swing a pendulum up and hold it, with 5 torques.
id: Pendulum-v1
grid:  # bins are for tables and planners; actions are for every agent
  bins: [21, 21, 31]
  actions: 5
