# tdlab run, format 1
# agent=auto env=none
seed: 0
steps: 100000
gamma: 0.9
criterion: discounted
device: auto
engine: auto
threads: null
deterministic: false
run_dir: auto_log_run_format_1
resume: null
init_from: null
callbacks: []
baseline: null
guide: null
trust: false
compare:
  episodes: 10000
  seconds: null
eval:
  every: null
  episodes: null
  final_episodes: null
  max_episode_steps: null
  stretch: null
  epsilon: 0.0
  truth: null
  video: false
  diagnose: true
  use_test_env: true
stop:
  eval_return: null
  seconds: null
  patience: null
log:
  every: null
  trackers: []
  project: tdlab
  animation: false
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
  problem: null
  path: null
  encoding: null
  absent: true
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
  num_envs: null
  native: null
  processes: 0
  masks: null
  empty_masks: false
  global_random: null
  observe: belief
  weights: null
  reference_point: null
  reference_front: null
eval_env:
  id: null
  path: null
  kwargs: {}
  max_episode_steps: null
  from_python: false
test_env:
  id: null
  path: null
  kwargs: {}
  max_episode_steps: null
  from_python: false
data:
  path: log.csv
  encoding: null
  sheet: null
  decimal: null
  action: null
  reward: null
  episode: null
  step: null
  terminated: null
  truncated: null
  probability: null
  subject: null
  features: null
  categories: []
  ignore: []
  single_step: null
  time_limit: false
  last_row: truncated
  held_out: 0.3
  keep: null
  reading: 2
agent:
  _target_: tdlab.auto
  processes: null
  total_steps: null
