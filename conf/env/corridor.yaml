# A row of states with three exits.
problem: corridor
