# A grid with two terminal corners (Sutton and Barto's example 4.1).
problem: corner_grid
