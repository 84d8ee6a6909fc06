# Any Gymnasium environment, named by env.id.
id: null                 # a registered id, or my_module:NAME for a class, a function or an id that the module registers
kwargs: {}               # for its constructor: +env.kwargs.size=8
max_episode_steps: null  # a time limit in place of the registered one
