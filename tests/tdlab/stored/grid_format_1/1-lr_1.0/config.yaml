# tdlab run, format 1
# agent=q_learning env=corridor
seed: 0
steps: 60
gamma: 0.9
device: auto
engine: auto
threads: null
run_dir: null
resume: null
init_from: null
eval:
  every: 10000
  episodes: 1
  final_episodes: 2
  max_episode_steps: null
  truth: null
  video: false
log:
  every: 500
checkpoint:
  every: null
  seconds: null
  keep: 3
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
  game: null
  num_envs: 1
  processes: 0
  observe: belief
  weights: null
  reference_point: null
  reference_front: null
agent:
  _target_: tabular.TDControl
  rule: q_learning
  double: false
  lr: 1.0
  lr_decay: 0.6
  epsilon:
    start: 1.0
    end: 0.1
    fraction: 0.5
  initial: 0.0
  compiled: true
