# Stake on a coin until ruin or the goal (Sutton and Barto's example 4.3).
problem: gambler
