# tdlab run, format 1
# agent=q_learning env=pettingzoo
seed: 0
steps: 200
gamma: 0.99
criterion: discounted
device: auto
engine: auto
threads: null
deterministic: false
run_dir: game_table_run_format_2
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
  every: 100
  episodes: 2
  final_episodes: 3
  max_episode_steps: null
  stretch: null
  epsilon: 0.0
  truth: null
  video: false
  diagnose: false
  use_test_env: true
stop:
  eval_return: null
  seconds: null
  patience: null
log:
  every: 500
  trackers: []
  project: tdlab
  animation: false
checkpoint:
  every: 0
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
  id: two_player_games:Pile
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
  empty_masks: false
  global_random: null
  observe: belief
  weights: null
  reference_point: null
  reference_front: null
  self_play: true
  hidden_information: false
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
  path: null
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
  held_out: null
  keep: null
  reading: 2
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
