# Search, wait or recharge (Sutton and Barto's example 3.3).
problem: recycling_robot
