# CartPole as a compiled environment, which a deep agent steps without Python.
defaults:
  - cartpole
  - _self_

id: tdlab.envs.cartpole:CartPole
