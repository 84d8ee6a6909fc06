# tdlab run, format 1
# agent=dqn env=taxi
seed: 0
steps: 130
gamma: 0.99
device: auto
engine: auto
threads: null
run_dir: taxi_run_format_1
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
  id: Taxi-v4
  problem: null
  path: null
  encoding: null
  log: false
  unseen: uniform
  kwargs: {}
  max_episode_steps: null
  grid:
    bins: null
    low: null
    high: null
    actions: null
agent:
  lr: 0.003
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
  n_step: 2
  batch_size: 2
  learning_starts: 20
  train_every: 16
  updates: 8
  epsilon:
    start: 1.0
    end: 0.15
    fraction: 0.2
    shape: linear
  target:
    every: 1
    tau: 0.005
  network:
    hidden: []
    layer_norm: true
    dueling: false
    module: null
    kwargs: {}
  replay:
    kind: uniform
    capacity: 2
    alpha: 0.6
    beta:
      start: 0.4
      end: 1.0
      fraction: 1.0
      shape: linear
    min_priority: 1.0e-06
  _target_: dqn.DQN
