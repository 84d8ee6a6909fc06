# `python train.py --help` lists every key with its default. They are declared in tdlab/config/schema.py.
defaults:
  - config_schema
  - _self_
  - agent: dqn
  - env: cartpole
  - optional preset: ${agent}/${env}  # tuned settings where there are any; preset=none leaves them out
  - search: null
  - override hydra/sweeper: tdlab
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

hydra:
  output_subdir: null
  run:
    dir: .  # tdlab makes the run's folder itself, once the config has passed its checks
  sweep:
    dir: runs/${now:%Y%m%d-%H%M%S-%f}-sweep
