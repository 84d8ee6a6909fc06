# tdlab run, format 1
# agent=q_learning env=frozenlake
seed: 0
steps: 300
gamma: 0.99
device: auto
engine: auto
threads: null
deterministic: false
run_dir: tracked_run_format_1
resume: null
init_from: null
callbacks: []
eval:
  every: 100
  episodes: null
  final_episodes: 3
  max_episode_steps: null
  epsilon: 0.0
  truth: null
  video: false
  diagnose: true
stop:
  eval_return: null
  seconds: null
  patience: null
log:
  every: 100
  trackers:
  - wandb
  - mlflow
  project: tdlab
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
  id: FrozenLake-v1
  problem: null
  path: null
  encoding: null
  absent: false
  log: false
  unseen: uniform
  kwargs: {}
  max_episode_steps: null
  wrappers: []
  frame_stack: 1
  single: null
  from_python: false
  grid:
    bins: null
    low: null
    high: null
    actions: null
  game: null
  num_envs: 1
  native: false
  processes: 0
  masks: null
  global_random: null
  observe: belief
  weights: null
  reference_point: null
  reference_front: null
data:
  path: null
  encoding: null
  action: null
  reward: null
  episode: null
  step: null
  terminated: null
  truncated: null
  probability: null
  features: null
  categories: []
  ignore: []
  last_row: truncated
  held_out: null
  keep: null
agent:
  _target_: tabular.TDControl
  rule: q_learning
  double: false
  lr: 1.0
  lr_decay: 0.6
  epsilon:
    start: 1.0
    end: 0.3
    fraction: 0.2
  initial: 0.0
  compiled: true
