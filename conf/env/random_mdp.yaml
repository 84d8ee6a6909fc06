problem: random_mdp
