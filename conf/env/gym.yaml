# Any Gymnasium environment.
id: null                 # a registered id, or my_module:MyEnv-v0 to import the module that registers it
kwargs: {}               # for its constructor: +env.kwargs.size=8
max_episode_steps: null  # a time limit in place of the registered one
