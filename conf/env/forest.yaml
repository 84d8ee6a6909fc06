# Cut a forest, or let it grow at the risk of fire.
problem: forest
