problem: corner_grid
