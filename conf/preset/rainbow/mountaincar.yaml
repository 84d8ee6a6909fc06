# @package _global_
# Q starts in the middle of the atoms. While it sinks slowly to its true value, the car is drawn to new places.
env: {num_envs: 8}
agent:
  n_step: 10
  normalize_observations: true
  epsilon: {end: 0.02, fraction: 0.05}
  target: {tau: 0.01}
  distribution: {low: -100.0, high: 0.0}
