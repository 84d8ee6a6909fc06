problem: tiger
max_episode_steps: 100  # the problem itself never ends
