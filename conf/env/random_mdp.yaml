# A random sparse MDP of any size.
problem: random_mdp
