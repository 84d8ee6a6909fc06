# An Atari 2600 game from its pixels, with the atari extra. A step is 4 frames.
id: tdlab.games:Atari-v0
game: Pong
kwargs: {sticky: 0.25}    # the probability that a frame repeats the last action
max_episode_steps: 27000  # 30 minutes of play
