# A turn-based, zero-sum game of two players, learned by self-play. It needs the games extra.
id: pettingzoo.classic.tictactoe_v3  # a module with env(), a registered id, or my_module:NAME for a class or a function
self_play: true
kwargs: {}               # for its constructor: +env.kwargs.size=8
max_episode_steps: null  # a limit on the moves of both players together
