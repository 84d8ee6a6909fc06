# A slippery square grid world of any size.
problem: slippery_grid
