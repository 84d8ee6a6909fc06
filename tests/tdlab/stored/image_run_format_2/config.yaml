# tdlab run, format 1
# agent=rainbow env=minatar
seed: 0
steps: 45
gamma: 0.99
device: auto
engine: auto
threads: null
run_dir: image_run_format_2
resume: null
init_from: null
eval:
  every: 10000
  episodes: 1
  final_episodes: 1
  max_episode_steps: 5
  truth: false
  video: false
log:
  every: 500
checkpoint:
  every: null
  seconds: null
  keep: 1
simulator:
  kind: exact
  cell_samples: 20
  function: null
  deterministic: false
  batched: false
  rounds: 3
  epsilon: 0.1
  noise: false
  features: polynomial
  degree: 3
  centres: 5
  width: 1.0
  neighbours: 40
env:
  id: tdlab.games:MinAtar-v0
  problem: null
  path: null
  encoding: null
  log: false
  unseen: uniform
  kwargs:
    sticky: 0.1
  max_episode_steps: 10000
  grid:
    bins: null
    low: null
    high: null
    actions: null
  game: Breakout
  num_envs: 2
  processes: 0
agent:
  lr: 0.001
  lr_scale:
    start: 1.0
    end: 0.0
    fraction: 1.0
    shape: linear
  optimizer: adam
  adam_epsilon: 1.0e-08
  max_grad_norm: 10.0
  loss: huber
  double: true
  n_step: 3
  batch_size: 2
  learning_starts: 20
  train_every: 4
  updates: 1
  epsilon:
    start: 1.0
    end: 0.0
    fraction: 0.02
    shape: linear
  target:
    every: 1
    tau: 0.02
  network:
    hidden:
    - 64
    - 64
    layer_norm: false
    dueling: true
    module: null
    kwargs: {}
    noisy: true
    noise: 0.5
    width: 1
  replay:
    kind: prioritized
    capacity: 8
    alpha: 0.6
    beta:
      start: 0.4
      end: 1.0
      fraction: 1.0
      shape: linear
    min_priority: 1.0e-06
  distribution:
    kind: categorical
    atoms: 3
    low: 0.0
    high: 25.0
    kappa: 1.0
  q_lambda: null
  epochs: 1
  normalize_observations: false
  reward_clip: null
  life_loss_ends: false
  _target_: dqn.DQN
