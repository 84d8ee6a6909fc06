# A miniature Atari game, with the minatar extra.
id: tdlab.games:MinAtar-v0
game: Breakout         # Asterix, Breakout, Freeway, Seaquest or SpaceInvaders
kwargs:
  sticky: 0.1         # the probability that a step repeats the last action
  all_actions: false  # true gives all six, and not only those that the game uses
max_episode_steps: 10000
