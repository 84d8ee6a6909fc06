# tdlab run, format 1
# agent=dqn env=corridor
seed: 0
steps: 300
gamma: 0.9
device: auto
engine: auto
threads: null
run_dir: deep_run_format_1
resume: null
init_from: null
eval:
  every: 10000
  episodes: 1
  final_episodes: 1
  max_episode_steps: null
  truth: null
  video: false
log:
  every: 100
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
  id: null
  problem: corridor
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
  lr: 0.01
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
  n_step: 1
  batch_size: 64
  learning_starts: 200
  train_every: 16
  updates: 8
  epsilon:
    start: 1.0
    end: 1.0
    fraction: 0.2
    shape: linear
  target:
    every: 1
    tau: 0.05
  network:
    hidden:
    - 8
    layer_norm: true
    dueling: false
    module: null
    kwargs: {}
  replay:
    kind: prioritized
    capacity: 500
    alpha: 0.6
    beta:
      start: 0.4
      end: 1.0
      fraction: 1.0
      shape: linear
    min_priority: 1.0e-06
  _target_: dqn.DQN
