# A miniature Atari game, with the minatar extra.
id: tdlab.games:MinAtar-v0
game: Breakout         # Asterix, Breakout, Freeway, Seaquest or SpaceInvaders
kwargs: {sticky: 0.1}  # the chance that a step repeats the last action
max_episode_steps: 10000
