# Listen, and then open the door without the tiger (Kaelbling et al., 1998).
problem: tiger
max_episode_steps: 100  # the problem itself never ends
