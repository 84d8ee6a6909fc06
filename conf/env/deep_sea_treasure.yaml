# A submarine trades treasure against time (Vamplew et al., 2011).
problem: deep_sea_treasure  # +env.kwargs.map=convex is the other map
reference_point: [0, -25]   # treasure and time, for the hypervolume
