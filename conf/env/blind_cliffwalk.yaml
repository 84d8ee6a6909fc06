# A chain in which one wrong action ends the episode (Schaul et al., 2016).
problem: blind_cliffwalk
