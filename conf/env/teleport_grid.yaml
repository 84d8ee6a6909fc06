# A grid with two cells that pay and teleport (Sutton and Barto's example 3.5).
problem: teleport_grid
