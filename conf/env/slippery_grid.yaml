problem: slippery_grid
