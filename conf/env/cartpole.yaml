# Balance a pole on a cart.
id: CartPole-v1
grid:  # for tables and planners
  bins: [8, 12, 16, 16]
  low: [-2.4, -2.0, -0.21, -2.0]
  high: [2.4, 2.0, 0.21, 2.0]
