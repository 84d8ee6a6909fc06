problem: teleport_grid
