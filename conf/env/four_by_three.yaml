# Russell and Norvig's 4x3 grid world.
problem: four_by_three
