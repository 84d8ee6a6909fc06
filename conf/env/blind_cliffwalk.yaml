problem: blind_cliffwalk
