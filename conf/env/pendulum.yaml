id: Pendulum-v1
grid:  # for tables and planners
  bins: [21, 21, 31]
  actions: 5
